import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { type ErrorCode, FlockError } from "../../board/errors.js";
import type {
  Delivery,
  Drop,
  DropReason,
  QueuedRun,
  RunRecord,
  RunStatus,
  StoredError,
} from "../../board/work.js";
import type { Change } from "../../store/change.js";

const LONGEST_MESSAGE = 4000;

/** How far a run has come. */
export type RunProgress = Pick<RunRecord, "attempts" | "startedAt" | "endedAt" | "usage">;

const idOf = (artifact: StoredArtifact) => artifact.id;

export function idsOf(artifacts: readonly StoredArtifact[]): readonly string[] {
  if (artifacts.length === 1) return [(artifacts[0] as StoredArtifact).id];
  return artifacts.length === 0 ? NONE : artifacts.map(idOf);
}

export function recordOf(
  run: QueuedRun,
  status: RunStatus,
  progress: RunProgress,
  inputs = idsOf(run.inputs),
  outputs: readonly string[] = NONE,
): RunRecord {
  const { id, agent, subscription, correlationId, trigger, originId, concurrencyKey } = run;
  const { attempts, startedAt, endedAt, usage } = progress;
  const record = {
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
  const keyed = concurrencyKey === undefined ? record : { ...record, concurrencyKey };
  return originId === undefined ? keyed : { ...keyed, originId };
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

export function dropOf(
  { agent, artifact }: Pick<Delivery, "agent" | "artifact">,
  reason: DropReason,
): Drop {
  return { agent, artifactId: artifact.id, correlationId: artifact.correlationId, reason };
}

/** Whether a change ends deliveries from outside their matcher: by a cancellation or an agent's removal. */
export function withdrawsDeliveries({ settle, drops }: Change): boolean {
  const reason = drops?.[0]?.reason;
  return settle !== undefined && (reason === "cancelled" || reason === "removed");
}
