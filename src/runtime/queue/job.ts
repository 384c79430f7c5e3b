import type { Usage } from "../../board/usage.js";
import type { QueuedRun } from "../../board/work.js";

/** A run in this process's queue. */
export interface Job extends QueuedRun {
  /** Attempts that have ended, and what they used. */
  readonly attempts?: number;
  readonly usage?: Usage;
  /** Not before this time (epoch milliseconds). */
  readonly dueAt?: number;
  /** For a job lent by a cluster: called once, when this process is done with it. The cluster then sees to retries. */
  readonly giveBack?: () => void;
}
