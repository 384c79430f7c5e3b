import type { StoredArtifact } from "../board/artifact.js";
import type { Delivery, RunRecord } from "../board/work.js";
import type { Change, ClaimTerms } from "./change.js";
import type { BudgetStore } from "./shared-budgets.js";

/**
 * Precedes the subscription's key in a delivery that the subscription's filters have yet to see,
 * because the process that opened it does not declare that subscription. No key starts this way.
 */
export const UNFILTERED = "?";

/** The agents of one flock that consume a type, each with the keys of all its subscriptions. */
export type KnownConsumers = ReadonlyMap<string, readonly string[]>;

/**
 * A flock that has joined a cluster, as the cluster sees it. Notifications can be lost, so the
 * flock also polls.
 */
export interface Member {
  /**
   * Where this flock routes a type itself. When the flock commits an artifact, the store opens a
   * delivery to every other registered agent and subscription that consumes its type.
   */
  consumersOf(type: string): KnownConsumers;
  /** How many runs an agent has queued, as far as this flock has read the log. */
  queuedRunsOf(agent: string): number;
  /** Called when the log has an entry at `position`. `isOwn` says that this member has just written it. */
  logReached(position: number, isOwn?: boolean): void;
  /** Called when a member has joined, left or changed its offers, or when runs were released. */
  membersChanged(): void;
  /** Called when the outbox has a new artifact. */
  outboxFilled(): void;
  /** Called when a commit has met `error`, and is being retried until `ended` resolves. */
  commitsDelayed(error: unknown, ended: Promise<void>): void;
  warn(message: string): void;
}

/** One transaction in the log. Positions rise by one, in the order of the commits. */
export interface LogEntry {
  readonly position: number;
  /** In an entry of another process, artifacts in `settle` and `queue` may lack their payloads. */
  readonly changes: readonly Change[];
  /** Whether this member committed the changes. */
  readonly own: boolean;
  /** The agents whose leaders are asked to run their partial batches now. */
  readonly flush?: readonly string[];
}

/** What one read of the log gives. */
export interface LogPage {
  readonly entries: readonly LogEntry[];
  /** A position that the log has reached. */
  readonly end: number;
  /**
   * The store has lost commits that this member had read or written. The log is as the member knows
   * it up to `end`, and has to be read again from there.
   */
  readonly rewound?: boolean;
}

/** A connection of the application's, such as a `Client` of the package `pg`, but not a pool. */
export interface SqlClient {
  query(text: string, values: string[]): Promise<unknown>;
}

/** Artifacts that the application has committed in its own transactions, and that are not on the board yet. */
export interface Outbox {
  /** Writes an artifact inside the transaction that `client` has open. */
  add(client: SqlClient, artifact: StoredArtifact): Promise<void>;
  /** Reads some of the oldest. A commit with `fromOutbox` moves one to the board. */
  oldest(): Promise<{ artifacts: StoredArtifact[]; more: boolean }>;
  discard(id: string): Promise<void>;
}

/** A member's statement that it can run an agent. */
export interface Offer {
  readonly agent: string;
  /** The agent's subscriptions that this member declares, with the names of their types. */
  readonly subscriptions: readonly { readonly key: string; readonly types: readonly string[] }[];
  /**
   * The versions of those types, by name. The member cannot read newer payloads. A type that is not
   * listed has the version of `AnyArtifact` if that is listed, and else 1.
   */
  readonly versions: Readonly<Record<string, number>>;
  /**
   * Whether the member may become the agent's leader: the one member that runs the agent's
   * matchers, timer and timeouts.
   */
  readonly candidate: boolean;
  /** Whether a commit that opens no delivery to the agent can still make one of its matchers fire. */
  readonly gathers?: boolean;
}

/** What a member learns when it renews its lease. */
export interface LeaseState {
  /**
   * The agents that this member leads, each with a term number. A new number means that the member
   * stopped being the leader in between, so its matchers may be out of date.
   */
  readonly terms: ReadonlyMap<string, number>;
  /**
   * The agents that other members offer. `staying` is true if at least one of those members is not
   * closing, and `subscriptions` has the keys that such members declare.
   */
  readonly others: ReadonlyMap<
    string,
    { readonly staying: boolean; readonly subscriptions: readonly string[] }
  >;
  /** How far this process's clock is ahead of the store's, at the least. Negative if it is behind. */
  readonly clockSkewMs: number;
}

/** Unfinished work as it stood at one position of the log. */
export interface Snapshot {
  readonly position: number;
  /** The board's newest `seq`. */
  readonly seq: number;
  /** How many runs each agent has queued. */
  readonly queued: ReadonlyMap<string, number>;
  /** The open deliveries of the agents passed to `snapshot`. */
  readonly open: readonly Delivery[];
  /** The runs of those agents that wait for a person. */
  readonly waiting: readonly RunRecord[];
}

/** Whether work remains to be done. Only work that some member offers to do is counted. */
export interface Progress {
  readonly position: number;
  /** Whether a run is queued. A claimed run counts as queued until it commits. */
  readonly hasQueued: boolean;
  /** The log position of the oldest open delivery that its agent's leader has not matched yet, or of the oldest entry that the leader of a waiting gather has not seen. */
  readonly unmatched: number | undefined;
  readonly hasOutbox: boolean;
}

/**
 * Queued runs that one member has claimed. A claim ends when the run commits, when the member
 * releases the run, or when the member's lease expires.
 */
export interface ClaimedRuns {
  /** The log's position when the runs were read, or 0 if no job was fetched. */
  readonly position: number;
  readonly runs: readonly {
    record: RunRecord;
    inputs: readonly StoredArtifact[];
    terms: ClaimTerms;
  }[];
  /** For each agent whose queue was tried, whether the queue may have more due runs. */
  readonly more: ReadonlyMap<string, boolean>;
}

/**
 * Lets several processes share the work of one board.
 *
 * Leases, claims and leaders only avoid doing the same work twice; correctness does not depend on
 * them. If two members do execute the same run, `Change.from` makes the store refuse the second
 * commit. `Change.settle` does the same for two members that match the same delivery.
 */
export interface Cluster {
  /** Whether this process only publishes and reads. If so, it runs no agent and leads none. */
  readonly publishOnly: boolean;
  /** How often the lease has to be renewed. */
  readonly renewMs: number;
  readonly outbox: Outbox;
  readonly budgets: BudgetStore;
  /** Starts sending notifications to `member`, and resolves to the log's current position. */
  join(member: Member): Promise<number>;
  /**
   * Records the types that each agent consumes, so that members which do not declare the agent
   * still deliver to it. The record stays after this member leaves. Artifacts keep their `forks`
   * only while the record has an agent that was among the `gathering`.
   */
  register(
    agents: ReadonlyMap<string, readonly string[]>,
    gathering: readonly string[],
  ): Promise<void>;
  /** Deletes what `register` recorded for an agent. Resolves to whether there was a record. */
  unregister(agent: string): Promise<boolean>;
  /**
   * Renews this member's lease, removes members whose leases have expired and releases their runs.
   * The member becomes the leader of each agent for which it is a candidate, and that has no
   * leader or one that lacks a subscription or a type's version which this member has.
   * `position` says how far the member has read the log.
   */
  renew(state: {
    offers: readonly Offer[];
    position: number;
    closing: boolean;
  }): Promise<LeaseState>;
  /**
   * Reads some of the entries that follow position `after`, but none past `until`. `end` is a
   * position that the log has reached; without `until`, it is the log's newest position.
   */
  read(after: number, until?: number): Promise<LogPage>;
  /** Call after a read has reported a rewind. Drops what the store assumed about the lost commits. */
  repairAfterRewind(): Promise<void>;
  /** Deletes old log entries that every member has read. */
  trim(): Promise<void>;
  /** Reads the unfinished work, with the deliveries and waiting runs of `agents` in full. */
  snapshot(agents: readonly string[]): Promise<Snapshot>;
  /**
   * Records that this member, as the leader of `agents`, has matched their deliveries up to
   * `position` and committed the results.
   */
  matched(agents: readonly string[], position: number): Promise<void>;
  /** Reads the progress of the work that any member offers to do, or that this one does. */
  progress(whose: "all" | "own"): Promise<Progress>;
  /**
   * Appends a log entry that asks the agents' leaders to run their partial batches. `progress`
   * reports those that have open deliveries as unmatched until their leaders have handled the
   * entry.
   */
  flush(agents: readonly string[]): Promise<void>;
  /**
   * Claims up to `most` due runs, trying the agents in the order given. `limit` is the most runs of
   * the agent that all members together may have claimed, in all or, with `perKey`, for each
   * `concurrencyKey`. `queued` is the length of its queue as far as the caller knows, and only helps the store to plan its queries. With `selective`, the
   * store passes over runs that this member's offer does not cover, which costs it more.
   */
  claimRuns(
    agents: readonly {
      agent: string;
      limit: number;
      perKey?: boolean;
      /** The runs of one workflow go one at a time, in order. */
      inTurns?: boolean;
      queued: number;
      /** How many of its runs this member has claimed. Like `queued`, it only helps the store to plan. */
      running: number;
      selective: boolean;
    }[],
    most: number,
  ): Promise<ClaimedRuns>;
  /**
   * Releases every run that this member has claimed, except those in `keep`. Runs in `delay` become
   * due again after `renewMs`, so that the member does not claim them back at once.
   */
  releaseRuns(keep: readonly string[], delay: readonly string[]): Promise<void>;
  /** Removes the watcher that a commit has added. */
  unwatch(id: string): Promise<void>;
  /** The ids of the runs that members have claimed. It can be called without joining. */
  claimedRunIds(): Promise<string[]>;
  /** From now on, calls fail when the store is unreachable, instead of waiting for it. */
  stopWaiting(): void;
  /** Ends the lease. The member stops leading its agents, and its claimed runs are released. */
  leave(): Promise<void>;
}
