import { FlockError, showId } from "../../board/errors.js";
import type { RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import { parseRequestId, type RequestEntry } from "../../store/journal.js";
import type { Committer } from "../commit/committer.js";
import { answerChange, Outdated, requestKey } from "../steps/parking.js";
import { type AnswerParts, parseAnswer } from "./answers.js";

/** Each further try means that the run was parked or woken in the moment between a read and a commit. */
const MOST_TRIES = 100;

/** Keeps a workflow's events from now on, for a `follow` that comes after `respond`. */
export type KeepEvents = (correlationId: string) => Promise<void>;

export interface StepRequestParts extends AnswerParts {
  readonly backend: StoreBackend;
  readonly committer: Committer;
}

/** The open requests that a run's steps have made: approvals, and calls of agents that ask a person. */
export async function openRequestsOf(
  backend: StoreBackend,
  record: RunRecord,
): Promise<RequestEntry[]> {
  const reads = (record.requests ?? []).map((id) => readIfOpen(backend, record, id));
  return (await Promise.all(reads)).flatMap((request) => request ?? []);
}

/** Records the answer to such a request. The run then goes on in the queue. */
export async function answerStepRequest(
  parts: StepRequestParts,
  id: string,
  given: unknown,
  keepEvents: KeepEvents,
): Promise<void> {
  const { backend, committer } = parts;
  const runId = parseRequestId(id)?.runId;
  let answer: { value: unknown } | undefined;
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const [record] = runId === undefined ? [] : await backend.runs({ id: runId });
    if (!record) throw noSuchRequest(id);
    const request = await readIfOpen(backend, record, id);
    if (!request) throw noLongerOpen(id);
    answer ??= { value: await parseAnswer(parts, request.question, given) };
    if (tries === 0) await keepEvents(record.correlationId);
    try {
      if (!(await committer.commit(answerChange(record, id, answer.value)))) return;
    } catch (error) {
      if (!(error instanceof Outdated)) throw error;
    }
  }
  throw new FlockError("conflict", `The run of request ${id} keeps changing. Answer it again.`);
}

async function readIfOpen(
  backend: StoreBackend,
  record: RunRecord,
  id: string,
): Promise<RequestEntry | undefined> {
  const request = (await backend.state(requestKey(record, id))) as RequestEntry | undefined;
  if (request?.id !== id || request.answer) return undefined;
  if (record.status === "waiting") return record.requests?.includes(id) ? request : undefined;
  const hasExpired = (request.expiresAt ?? Infinity) <= Date.now();
  return record.status === "queued" && !hasExpired ? request : undefined;
}

export function noSuchRequest(id: string): FlockError {
  const message = `There is no request ${showId(id)}. Pass an id from flock.requests().`;
  return new FlockError("not_found", message);
}

export function noLongerOpen(id: string): FlockError {
  return new FlockError(
    "conflict",
    `The request ${id} is no longer open: it was answered or cancelled, or timed out.`,
  );
}
