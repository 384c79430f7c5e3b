import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { type ErrorCode, FlockError } from "../../board/errors.js";
import { trailAfter } from "../../board/trail.js";
import { inherit } from "../../board/visibility.js";
import type { QueuedRun, RunRecord, RunStatus, StoredError } from "../../board/work.js";
import { WorkflowError } from "../../board/workflow-error.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { route } from "../intake/route.js";
import type { Job } from "../queue/job.js";
import type { Runtime } from "../runtime.js";

const LONGEST_MESSAGE = 4000;

/** How far a run has come. */
export type Progress = Pick<RunRecord, "attempts" | "startedAt" | "endedAt" | "usage">;

const idOf = (artifact: StoredArtifact) => artifact.id;

export function idsOf(artifacts: readonly StoredArtifact[]): readonly string[] {
  return artifacts.length === 0 ? NONE : artifacts.map(idOf);
}

export function recordOf(
  run: QueuedRun,
  status: RunStatus,
  progress: Progress,
  inputs = idsOf(run.inputs),
  outputs: readonly string[] = NONE,
): RunRecord {
  const { id, agent, subscription, correlationId, trigger } = run;
  const { attempts, startedAt, endedAt, usage } = progress;
  return {
    id,
    agent,
    subscription,
    correlationId,
    trigger,
    status,
    inputs,
    outputs,
    attempts,
    startedAt,
    endedAt,
    usage,
  };
}

/** Whether a run ended with its workflow's cancellation, not with its agent's removal. */
export function wasCancelled({ status, error }: RunRecord): boolean {
  return status === "cancelled" && error?.code !== "removed";
}

export function storedError(error: Error): StoredError {
  const code = error instanceof FlockError ? error.code : "handler_failed";
  return {
    name: String(error.name),
    code,
    message: String(error.message).slice(0, LONGEST_MESSAGE),
  };
}

/** The error that failed a run; if another process threw it, one made from its record. */
export function errorOf({ run, thrown }: Pick<Change, "run" | "thrown">): Error {
  if (thrown) return thrown;
  const { name = "FlockError", code = "handler_failed", message = "" } = run?.error ?? {};
  return Object.assign(new FlockError(code as ErrorCode, message), { name });
}

/** The change that makes a run a dead letter and publishes its `WorkflowError`. */
export function failure(
  runtime: Runtime,
  run: QueuedRun,
  thrown: Error,
  progress: Progress,
  traceparent?: string,
): Change {
  const error = storedError(thrown);
  const record = { ...recordOf(run, "failed", progress), error };
  if (run.inputs.some(({ type }) => type === WorkflowError.name)) return { run: record, thrown };
  const artifact: StoredArtifact = {
    id: runtime.newId(),
    seq: 0,
    type: WorkflowError.name,
    payload: {
      agent: run.agent,
      runId: run.id,
      ...error,
      attempts: progress.attempts,
    } satisfies WorkflowError,
    producedBy: run.agent,
    correlationId: run.correlationId,
    parents: record.inputs,
    tags: NONE,
    visibility: inherit(run.inputs),
    createdAt: Date.now(),
    writtenAs: WorkflowError,
    trail: trailAfter(run.inputs),
    extras: traceparent ? { traceparent } : undefined,
  };
  return { run: record, thrown, artifacts: [artifact], ...route(runtime, [artifact]) };
}

/** Stored runs, with their inputs loaded. */
export async function withInputs(
  backend: StoreBackend,
  records: readonly RunRecord[],
): Promise<(Job & { record: RunRecord })[]> {
  const ids = [...new Set(records.flatMap(({ inputs }) => inputs))];
  const found = new Map(
    (ids.length > 0 ? await backend.artifacts({ ids }) : []).map((artifact) => [
      artifact.id,
      artifact,
    ]),
  );
  return records.map((record) => ({
    ...record,
    record,
    inputs: record.inputs.flatMap((id) => found.get(id) ?? []),
  }));
}
