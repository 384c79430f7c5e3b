import type { AgentRegistry } from "../../agent/registry.js";
import type { StoredArtifact } from "../../board/artifact.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import type { CommitResult, Committer } from "../commit/committer.js";
import type { Deliveries } from "../delivery/deliveries.js";
import type { FlockHooks } from "../delivery/flock-hooks.js";
import type { TimedMatchers } from "../delivery/timed-matchers.js";
import type { Waits } from "../delivery/waits.js";
import type { Events } from "../events/events.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { ParkedRuns } from "../people/parked-runs.js";
import type { RunQueue } from "../queue/run-queue.js";
import type { WaitingList } from "../report/report.js";
import type { Reporter } from "../report/reporter.js";
import type { ActiveAttempts } from "../run/active-attempts.js";
import type { Cancellations } from "../workflow/cancellations.js";
import type { PendingCalls } from "../workflow/pending-calls.js";
import type { StoreClaim } from "./store-claim.js";

/** The questions and actions whose answer depends on whether one process has the board, or many share it. */
export interface Coordination {
  /** Claims the board, or a share of it, and takes up unfinished work. */
  join(): Promise<void>;
  /** Writes a change to the store. */
  write(change: Change): CommitResult;
  /** Whether a change would be lost if it were not written again after a passing fault of the store. */
  needsRetry(change: Change): boolean;
  /** This process has written a change. Every change must reach `followCommit` once, in the board's order. */
  onWritten(change: Change): void;
  /** Called by `followCommit`: sees to it that the runs which a change has queued get run. */
  dispatch(change: Change): void;
  /** Whether this process keeps the agent's matchers, timer and timeouts. */
  leads(agent: string): boolean;
  /** Whether work on this artifact is left to another process, which has a newer version of its type. */
  leavesToOthers(artifact: StoredArtifact): boolean;
  /** Whether another process runs the agent, so that its work is not stranded though this one lacks it. */
  isServedElsewhere(agent: string): boolean;
  /** Never rejects. */
  onAgentsChanged(): void | Promise<void>;
  /** An agent has been removed here. Drops its work unless another process runs it, and resolves to whether it was known. */
  retire(agent: string): Promise<boolean>;
  /** A commit failed, so this work is still open in the store, but nothing in this process will take it further. */
  onCommitFailed(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void;
  queuedRuns(): number;
  /** The ids of the runs that any process is executing. */
  runningIds(): Promise<readonly string[]>;
  /** A promise to wait for while `limit` or more runs are queued. It resolves when the flock closes. */
  waitForRoom(limit: number): Promise<void> | undefined;
  /** A promise to wait for if changes committed so far may not have reached `followCommit` yet. */
  catchUp(): Promise<void> | undefined;
  /** Resolves when the deliveries opened so far have been through their matchers, and the results have reached `followCommit`. */
  waitForMatching(): Promise<void>;
  /** Resolves when nothing can run, or `signal` aborts. With `flush`, partial batches are run too. */
  runToIdle(flush: boolean, signal: AbortSignal): Promise<void>;
  /** What waits, up to `limit` entries. */
  listWaiting(limit: number): Promise<WaitingList>;
  /** For `close()`: finishes what this process should, until `signal` aborts. */
  finish(signal: AbortSignal): Promise<void>;
  /** Takes no further part. */
  leave(): Promise<void>;
}

/** What either kind of coordination drives. */
export interface CoordinatedParts {
  readonly backend: StoreBackend;
  readonly storeClaim: StoreClaim;
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly events: Events;
  readonly committer: Committer;
  readonly queue: RunQueue;
  readonly activeAttempts: ActiveAttempts;
  readonly deliveries: Deliveries;
  readonly matchers: TimedMatchers;
  readonly flockHooks: FlockHooks;
  readonly parked: ParkedRuns;
  readonly waits: Waits;
  readonly calls: PendingCalls;
  readonly reporter: Reporter;
  readonly cancellations: Cancellations;
  followCommit(change: Change): void;
}
