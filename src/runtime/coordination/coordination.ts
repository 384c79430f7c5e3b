import type { StoredArtifact } from "../../board/artifact.js";
import type { Change } from "../../store/change.js";
import type { WaitingList } from "../observe/report.js";

/** All that differs between a board with one process and a board with many. */
export interface Coordination {
  /** Claims the board, or a share of it, and takes up unfinished work. */
  join(): Promise<void>;
  /** This process has committed a change. It must reach `runtime.observe` once, in the board's order. */
  written(change: Change): void;
  /** `runtime.observe` has seen a change: see that its queued runs get run. */
  dispatch(change: Change): void;
  /** Whether this process keeps the agent's matchers, timer and timeouts. */
  leads(agent: string): boolean;
  /** Whether another process runs the agent, so that its work is not stranded though this one lacks it. */
  servedElsewhere(agent: string): boolean;
  /** Never rejects. */
  agentsChanged(): void | Promise<void>;
  /** An agent has been removed here. Resolves to whether it left any work. */
  retire(agent: string): Promise<boolean>;
  /** A commit failed, so this work is still open in the store but no longer in this process's hands. */
  lost(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void;
  /** How many runs are queued. */
  backlog(): number;
  /** A promise to wait for while `mark` or more are. It resolves when the flock closes. */
  room(mark: number): Promise<void> | undefined;
  /** Resolves when the changes committed so far have been observed here. */
  observed(): Promise<void> | undefined;
  /** Resolves when the deliveries opened so far have been through their matchers, and the results observed here. */
  matched(): Promise<void>;
  /** Resolves when nothing can run, or `signal` aborts. */
  idle(signal: AbortSignal): Promise<void>;
  /** Runs partial batches, and resolves to whether there were any. */
  flush(): Promise<boolean>;
  /** What waits, up to `limit` entries. */
  waiting(limit: number): Promise<WaitingList>;
  /** For `close()`: finishes what this process should, until `signal` aborts. */
  finish(signal: AbortSignal): Promise<void>;
  /** Takes no further part. */
  leave(): Promise<void>;
}
