/*
 * How a run's journal is kept: in the state of its workflow, as a head and one row for each entry.
 * So any backend can hold one, and recording a step writes that step alone. Our backends prune a
 * journal with its run, and any other with its workflow.
 */
import type { Artifact } from "../board/artifact.js";
import type { TranscriptEntry } from "../board/transcript.js";
import type { Usage } from "../board/usage.js";
import type { Visibility } from "../board/visibility.js";
import type { StoreBackend } from "./backend.js";
import type { StateKey, StateWrite } from "./change.js";

/** Names a journal. */
export interface JournalRun {
  readonly id: string;
  readonly correlationId: string;
}

export interface JournalHead {
  /** The entries have the indexes from 0 to `length - 1`. */
  readonly length: number;
  /** What the run had used at its last entry. After a crash, the run's record says less. */
  readonly usage?: Usage;
  /** Set once it holds a request, or a step that the user's code made. `flock.retry` then resumes by default. */
  readonly resumes?: boolean;
  /** While the run is parked, the ids of its requests, joined. An answer must then also queue the run. */
  readonly parkedFor?: string;
}

/** A write to `ctx.memory`, as data. */
export interface RecordedWrite extends StateKey {
  readonly kind: "set" | "append";
  readonly value: unknown;
}

/** One call of `ctx.publish`. */
export interface Publication {
  /** The id of the run, or of the called agent's run, that made it. */
  readonly runId: string;
  /** The index of the declared output. */
  readonly output: number;
  /** How many payloads count towards `fanOut`. A hook can change their number. */
  readonly count: number;
  /** Those that went on the board. */
  readonly artifactIds: readonly string[];
  /** Those that stayed off the board, to be returned with the output. */
  readonly payloads: readonly unknown[];
}

export interface StepEntry {
  readonly type: "step";
  /** The step's name and count, after those of the steps around it. */
  readonly path: string;
  /** `"step"` is `ctx.step`, `"tool"` is a call by the user's own engine, and `"loop"` is a part of the model loop. */
  readonly kind: "step" | "call" | "publish" | "tool" | "loop";
  readonly agent: string;
  readonly name: string;
  readonly value?: unknown;
  readonly writes?: readonly RecordedWrite[];
  readonly instructions?: readonly { readonly agent: string; readonly input: unknown }[];
  readonly publication?: Publication;
  /** For a scheduled agent: how restricted all was that it had read. A replay reads nothing, but must restrict as much. */
  readonly read?: Visibility;
}

/** What a person is asked: to approve a tool call, or for the output of a called agent. */
export type Question = { readonly agent: string; readonly inputs?: readonly Artifact[] } & (
  | { readonly kind: "approval"; readonly tool: { readonly name: string; readonly input: unknown } }
  | { readonly kind: "output"; readonly tool?: undefined }
);

export interface RequestEntry {
  readonly type: "request";
  readonly path: string;
  readonly id: string;
  readonly question: Question;
  readonly askedAt: number;
  readonly expiresAt?: number;
  /** Added by `respond`. */
  readonly answer?: { readonly value: unknown };
}

export type JournalEntry =
  StepEntry | RequestEntry | { readonly type: "note"; readonly note: TranscriptEntry };

/** A store has few connections for reads, and other work needs them too. */
const READS_AT_ONCE = 100;

/** The key of each row of a journal is this, the run's id and, for an entry, a colon and its index. */
export const JOURNAL_PREFIX = "journal:";

/** The id of the run whose journal has a row with this key, if it is such a key. */
export function runOfJournalKey(key: string): string | undefined {
  return key.startsWith(JOURNAL_PREFIX) ? key.split(":")[1] : undefined;
}

export function headKey({ id, correlationId }: JournalRun): StateKey {
  return { scope: "workflow", owner: correlationId, key: JOURNAL_PREFIX + id };
}

export function entryKey({ id, correlationId }: JournalRun, index: number): StateKey {
  return { scope: "workflow", owner: correlationId, key: `${JOURNAL_PREFIX}${id}:${index}` };
}

/** Names a row that is no part of the journal, but is pruned with the run in the same way. */
export function keyKeptWithRun({ id, correlationId }: JournalRun, name: string): StateKey {
  return { scope: "workflow", owner: correlationId, key: `${JOURNAL_PREFIX}${id}:${name}` };
}

export function readHead(backend: StoreBackend, run: JournalRun): Promise<JournalHead | undefined> {
  return backend.state(headKey(run)) as Promise<JournalHead | undefined>;
}

/** An entry is missing only if the run ended while they were read. */
export async function readEntries(
  backend: StoreBackend,
  run: JournalRun,
  length: number,
): Promise<JournalEntry[]> {
  const entries: unknown[] = [];
  for (let start = 0; start < length; start += READS_AT_ONCE) {
    const reads = Array.from({ length: Math.min(READS_AT_ONCE, length - start) }, (_, offset) =>
      backend.state(entryKey(run, start + offset)),
    );
    entries.push(...(await Promise.all(reads)));
  }
  return entries.filter((entry) => entry !== undefined) as JournalEntry[];
}

/** The writes that delete a journal. */
export function deleteJournal(run: JournalRun, length: number): StateWrite[] {
  if (length === 0) return [];
  const keys = [headKey(run), ...Array.from({ length }, (_, index) => entryKey(run, index))];
  return keys.map((key) => ({ ...key, apply: () => undefined, expects: "any" }));
}

/** `unique` tells the request from one that had its index before the run started over. */
export function requestIdOf(run: JournalRun, index: number, unique: string): string {
  return `${run.id}:${index}:${unique}`;
}

/** `undefined` for any other id, such as that of a run. */
export function parseRequestId(id: string): { runId: string; index: number } | undefined {
  const [, runId, index] = /^(.+):(\d+):[^:]+$/.exec(id) ?? [];
  return runId === undefined ? undefined : { runId, index: Number(index) };
}

/** What a journal shows of its run, in the order it was recorded. */
export async function readTranscript(
  backend: StoreBackend,
  run: JournalRun,
): Promise<TranscriptEntry[]> {
  const entries = await readEntries(backend, run, (await readHead(backend, run))?.length ?? 0);
  return entries.flatMap((entry): TranscriptEntry | never[] => {
    if (entry.type === "note") return entry.note;
    if (entry.type === "request") {
      const { inputs, ...question } = entry.question;
      return { type: "request", id: entry.id, ...question, answer: entry.answer?.value };
    }
    const { kind, agent, name, value } = entry;
    // The model loop's notes say the same in a form that people can read.
    return kind === "loop" ? [] : { type: "step", kind, agent, name, result: value };
  });
}
