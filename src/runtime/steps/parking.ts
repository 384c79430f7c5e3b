/*
 * How a parked run and the answers to its requests stay in step.
 *
 * The commit that parks a run is refused if one of its requests has been answered meanwhile. An
 * answer to a parked run queues it in the same commit, and an answer that does not is refused while
 * the journal's head says that the run is parked. So no run sleeps on an answer.
 */
import { EXTERNAL } from "../../board/artifact.js";
import type { RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change, StateKey, StateWrite } from "../../store/change.js";
import {
  deleteJournal,
  entryKey,
  headKey,
  type JournalHead,
  type JournalRun,
  parseRequestId,
  type RequestEntry,
  readHead,
} from "../../store/journal.js";

/** The run or its request changed between a read and the commit. Read them again. */
export class Outdated extends Error {}

type AskingRun = JournalRun & Pick<RunRecord, "requests">;

/** Lists the runs that an answer has queued while others of their requests are open, so that `requests()` need not read all queued runs. */
const PARTLY_ANSWERED: StateKey = { scope: "agent", owner: EXTERNAL, key: "partly-answered" };

export async function partlyAnsweredRuns(backend: StoreBackend): Promise<readonly string[]> {
  return ((await backend.state(PARTLY_ANSWERED)) as string[] | undefined) ?? [];
}

/** For each commit that ends an attempt of a run that an answer has queued. */
export function unlistWrites({ id, requests }: AskingRun): StateWrite[] {
  return requests?.length ? [listWrite(id, false)] : [];
}

export function requestKey(run: JournalRun, id: string): StateKey {
  return entryKey(run, parseRequestId(id)?.index ?? -1);
}

export function parkWrites(run: JournalRun, requests: readonly string[]): StateWrite[] {
  const checks = requests.map((id) => ({ ...requestKey(run, id), apply: unanswered(id) }));
  return [...checks, setParkedFor(run, requests.join())];
}

/** Records an answer, and queues the run if it is parked. */
export function answerChange(record: RunRecord, id: string, value: unknown): Change {
  const isParked = record.status === "waiting";
  const expected = isParked ? record.requests?.join() : undefined;
  const wake = (head: unknown) => {
    if (!head || (head as JournalHead).parkedFor !== expected) throw new Outdated();
    return { ...head, parkedFor: undefined };
  };
  const answer = (entry: unknown) => ({ ...unanswered(id)(entry), answer: { value } });
  const state: StateWrite[] = [
    { ...headKey(record), apply: wake },
    { ...requestKey(record, id), apply: answer },
  ];
  if (!isParked) return { state };
  const requests = record.requests?.filter((each) => each !== id) ?? [];
  if (requests.length > 0) state.push(listWrite(record.id, true));
  // The attempt that was parked goes on under its number.
  const resumed = { attempts: record.attempts - 1, endedAt: undefined, dueAt: undefined, requests };
  return { run: { ...record, ...resumed, status: "queued" }, from: "waiting", state };
}

export function setParkedFor(run: JournalRun, parkedFor: string | undefined): StateWrite {
  return { ...headKey(run), apply: (head) => head && { ...head, parkedFor } };
}

/** The writes for a commit that ends a run from outside. They delete its journal, unless transcripts are kept. */
export async function endingWrites(
  { backend, keepsTranscripts }: { backend: StoreBackend; keepsTranscripts: boolean },
  run: AskingRun,
): Promise<StateWrite[] | undefined> {
  const head = keepsTranscripts ? undefined : await readHead(backend, run);
  const writes = [...deleteJournal(run, head?.length ?? 0), ...unlistWrites(run)];
  return writes.length > 0 ? writes : undefined;
}

function unanswered(id: string): (entry: unknown) => RequestEntry {
  return (entry) => {
    const request = entry as RequestEntry | undefined;
    if (request?.id !== id || request.answer) throw new Outdated();
    return request;
  };
}

function listWrite(runId: string, isListed: boolean): StateWrite {
  const apply = (current: unknown = []) => {
    const ids = (current as string[]).filter((id) => id !== runId).concat(isListed ? runId : []);
    return ids.length > 0 ? ids : undefined;
  };
  return { ...PARTLY_ANSWERED, apply };
}
