import type { StoredArtifact } from "./artifact.js";
import type { Usage } from "./usage.js";

/**
 * An artifact on its way to an agent that has to wait: in a gate, join or batch, under embargo,
 * or for a component's word. One with nothing to wait for is opened as a {@link QueuedRun}.
 */
export interface Delivery {
  readonly id: string;
  readonly artifact: StoredArtifact;
  readonly agent: string;
  /** The subscription's stable key, or `null` while the agent's rules have yet to see the artifact. */
  readonly subscription: string | null;
  /** When it reached the agent, or will at the end of an embargo (epoch milliseconds). */
  readonly at: number;
}

/** Why a delivered artifact did not run its agent. It stays on the board. */
export type DropReason =
  "superseded" | "expired" | "skipped" | "cancelled" | "removed" | "late" | "unreachable";

/** A delivery that ended without a run. */
export interface Drop {
  readonly agent: string;
  readonly artifactId: string;
  readonly correlationId: string;
  readonly reason: DropReason;
}

/** What started a run, as plain JSON; times are epoch milliseconds. */
export type StoredTrigger =
  | { readonly type: "artifact" }
  | { readonly type: "batch"; readonly reason: "size" | "timeout" | "flush" }
  | { readonly type: "gather"; readonly reason: "complete" | "timeout" }
  | {
      readonly type: "timer";
      readonly iteration: number;
      readonly fireTime: number;
      readonly lastFireTime?: number;
      readonly after?: number;
      readonly before?: number;
    }
  | { readonly type: "invoke"; readonly by?: string }
  /** No run took place: a predicate, a key function or a limit failed the delivery. */
  | { readonly type: "match" };

/**
 * `"queued"` lasts until the run's commit, so it covers running and waiting for a retry.
 * `"waiting"` is for a person. `"failed"` is a dead letter, `"dismissed"` one that has been dealt with.
 */
export type RunStatus = "queued" | "waiting" | "failed" | "completed" | "cancelled" | "dismissed";

/** Runs with these statuses keep their inputs from being pruned. */
export const UNFINISHED: readonly RunStatus[] = ["queued", "waiting", "failed"];

/** A run that is ready for a slot. */
export interface QueuedRun {
  readonly id: string;
  readonly agent: string;
  /** `null` for a timer, or when no subscription was reached. */
  readonly subscription: string | null;
  readonly correlationId: string;
  /** In the handler's order; a batch of groups is flattened. */
  readonly inputs: readonly StoredArtifact[];
  readonly trigger: StoredTrigger;
  /** Only for an instructed run without inputs, which has no other way to name its origin. */
  readonly originId?: string;
  /**
   * On a shared board, a digest of the key by which `maxConcurrency` limits the run.
   *
   * @internal
   */
  readonly concurrencyKey?: string;
}

/** An error as it is stored. */
export interface StoredError {
  readonly name: string;
  readonly code: string;
  readonly message: string;
}

/** What the board knows of a run. It is plain JSON; times are epoch milliseconds. */
export interface RunRecord extends Omit<QueuedRun, "inputs"> {
  readonly status: RunStatus;
  /** Artifact ids. */
  readonly inputs: readonly string[];
  /** Artifact ids. */
  readonly outputs: readonly string[];
  /** Attempts that have ended. */
  readonly attempts: number;
  /** The start of the last attempt. */
  readonly startedAt?: number;
  readonly endedAt?: number;
  /** When a queued run may be retried, or a waiting one times out. */
  readonly dueAt?: number;
  readonly error?: StoredError;
  /**
   * Set by a shared store when the process that had claimed the run has died.
   *
   * @internal
   */
  readonly isSuspect?: boolean;
  /**
   * Set by a shared store on a claimed run that may have recorded steps, though no attempt has ended.
   *
   * @internal
   */
  readonly mayHaveSteps?: boolean;
  /** Summed over its attempts. */
  readonly usage?: Usage;
  /** The ids of the requests that its steps wait for. After an answer has queued it again, the others. */
  readonly requests?: readonly string[];
  /** The agents that it has called and that made some of those requests, if any did. */
  readonly callees?: readonly string[];
}

/** The record of a run that has not been attempted. */
export function queuedRecord({
  id,
  agent,
  subscription,
  correlationId,
  inputs,
  trigger,
  originId,
  concurrencyKey,
}: QueuedRun): RunRecord {
  const inputIds = inputs.map((input) => input.id);
  return {
    id,
    agent,
    subscription,
    correlationId,
    trigger,
    status: "queued",
    inputs: inputIds,
    outputs: [],
    attempts: 0,
    ...(originId !== undefined && { originId }),
    ...(concurrencyKey !== undefined && { concurrencyKey }),
  };
}
