import { NONE, type OriginRef, type StoredArtifact } from "../../board/artifact.js";
import { originOf } from "../../board/origin.js";
import { trailAfter } from "../../board/trail.js";
import { inherit, type Visibility } from "../../board/visibility.js";
import type { QueuedRun } from "../../board/work.js";
import { WorkflowError } from "../../board/workflow-error.js";
import type { Change } from "../../store/change.js";
import { type RunProgress, recordOf, storedError } from "./records.js";
import type { Router } from "./router.js";

export interface FailureParts {
  readonly router: Router;
  newId(): string;
}

/** What an attempt knows beyond its run. */
interface FailureDetails {
  readonly traceparent?: string;
  /** That of all that the run was shown as input. */
  readonly visibility?: Visibility;
  readonly origin?: OriginRef;
}

/** The change that makes a run a dead letter and publishes its `WorkflowError`. */
export function failureChange(
  { router, newId }: FailureParts,
  run: QueuedRun,
  thrown: Error,
  progress: RunProgress,
  { traceparent, visibility = inherit(run.inputs), origin = originOf(run) }: FailureDetails = {},
): Change {
  const error = storedError(thrown);
  const record = { ...recordOf(run, "failed", progress), error };
  if (run.inputs.some(({ type }) => type === WorkflowError.name)) return { run: record, thrown };
  const artifact: StoredArtifact = {
    id: newId(),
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
    visibility,
    createdAt: Date.now(),
    writtenAs: WorkflowError,
    trail: trailAfter(run.inputs),
    origin,
    extras: traceparent ? { traceparent } : undefined,
  };
  router.recordForks([artifact], run);
  return { run: record, thrown, artifacts: [artifact], ...router.route([artifact]) };
}
