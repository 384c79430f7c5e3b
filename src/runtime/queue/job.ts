import type { Usage } from "../../board/usage.js";
import type { QueuedRun } from "../../board/work.js";

/** A run in this process's queue. */
export interface Job extends QueuedRun {
  /** How many attempts have ended. */
  readonly attempts?: number;
  /** What those attempts used. */
  readonly usage?: Usage;
  /** For a job made from a run's record: when an earlier attempt started, if one has ended. */
  readonly startedAt?: number;
  /** It does not start before this time (epoch milliseconds). */
  readonly dueAt?: number;
  /** A crash may have interrupted it, and it may have been the cause. */
  readonly isSuspect?: boolean;
  /** A process has handed it back to the cluster, or it was imported, perhaps in the middle of an attempt. */
  readonly mayHaveSteps?: boolean;
  /** Present if an answer has queued the run again: the ids of its other requests. */
  readonly requests?: readonly string[];
  /** For a job claimed from a cluster: called once, when this process is done with it. The cluster then queues any retry. */
  readonly releaseClaim?: () => void;
}

/** One attempt at a job, or nothing if the job is no longer to run. It never rejects. */
export type Execution = Promise<{ readonly retry: Job | undefined } | undefined> | undefined;
