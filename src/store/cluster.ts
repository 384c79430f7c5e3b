import type { StoredArtifact } from "../board/artifact.js";
import type { Delivery, RunRecord } from "../board/work.js";
import type { Change } from "./change.js";

/** What a cluster asks and tells the flock that has joined it. News may be missed, so the flock also polls. */
export interface Member {
  /** The agents to which this flock routes a type. Commits open a delivery to every other registered consumer. */
  consumersOf(type: string): readonly string[];
  /** The log has reached `position`. */
  logReached(position: number): void;
  /** Members, their agents or their jobs have changed hands. */
  membersChanged(): void;
}

/** One transaction in the log. Positions rise by one, in the order of the commits. */
export interface LogEntry {
  readonly position: number;
  /** If another process made them, the artifacts in `settle` and `queue` come without payloads. */
  readonly changes: readonly Change[];
  readonly own: boolean;
  /** The agents whose partial batches are to run. */
  readonly flush?: readonly string[];
}

/** An agent whose runs a member takes. */
export interface Offer {
  readonly agent: string;
  readonly subscriptions: readonly string[];
  /** Whether the member would lead the agent: keep its matchers, timer and timeouts. */
  readonly candidate: boolean;
}

/** What a member learns when it renews its lease. */
export interface LeaseState {
  /** The agents it leads. A number changes if the lead was lost in between. */
  readonly terms: ReadonlyMap<string, number>;
  /** The agents that other members offer; `staying` if one of them is not closing. */
  readonly others: ReadonlyMap<string, { readonly staying: boolean }>;
}

/** Unfinished work as it stood at one position of the log. */
export interface Snapshot {
  readonly position: number;
  /** The board's newest `seq`. */
  readonly seq: number;
  /** How many runs each agent has queued. */
  readonly queued: ReadonlyMap<string, number>;
  /** These two are of the agents asked for. */
  readonly open: readonly Delivery[];
  readonly waiting: readonly RunRecord[];
}

/** How far the work has come that some member offers to do. */
export interface Progress {
  readonly position: number;
  readonly hasQueued: boolean;
  /** The position of the oldest open delivery that its leader has yet to match. */
  readonly unmatched: number | undefined;
}

/** Queued runs that one member holds until they commit, it gives them back, or its lease ends. */
export interface ClaimedRuns {
  /** The log's position when they were read. */
  readonly position: number;
  readonly runs: readonly { record: RunRecord; inputs: readonly StoredArtifact[] }[];
  /** The agents that were asked, and whether they may have more. */
  readonly more: ReadonlyMap<string, boolean>;
}

/**
 * How the processes that share a board share its work. Leases and leaders only spare work being
 * done twice: `Change.from` and `Change.settle` are what keeps it from being committed twice.
 */
export interface Cluster {
  /** This process runs no agent and leads none. */
  readonly publishOnly: boolean;
  /** How often the lease has to be renewed. */
  readonly renewMs: number;
  /** Resolves to the log's position. */
  join(member: Member): Promise<number>;
  /** Records the types that agents consume, for the members that lack them. It outlasts the member. */
  register(agents: ReadonlyMap<string, readonly string[]>): Promise<void>;
  /** Resolves to whether the agent was registered. */
  unregister(agent: string): Promise<boolean>;
  /** Renews the lease, frees what members without one held, and takes the lead of agents that have no leader. */
  renew(state: {
    offers: readonly Offer[];
    position: number;
    closing: boolean;
  }): Promise<LeaseState>;
  /** The next entries, none past `until`, and a position that the log has reached: without `until`, its end. */
  read(after: number, until?: number): Promise<{ entries: readonly LogEntry[]; end: number }>;
  /** Removes the entries that no member will ask for any more. */
  trim(): Promise<void>;
  snapshot(agents: readonly string[]): Promise<Snapshot>;
  /** Says that this leader has matched the deliveries up to `position`, and committed the results. */
  matched(agents: readonly string[], position: number): Promise<void>;
  /** Of these agents, or of all. */
  progress(agents?: readonly string[]): Promise<Progress>;
  /** Logs a request to run partial batches. The agents' open deliveries count as unmatched again. */
  flush(agents: readonly string[]): Promise<void>;
  /** Takes up to `most` due runs, asking agents in order. An agent's `limit` caps what all members hold. */
  claimRuns(
    agents: readonly { agent: string; limit: number; queued: number }[],
    most: number,
  ): Promise<ClaimedRuns>;
  /** Gives back all held runs but those to `keep`. Those to `delay` are not due again at once. */
  releaseRuns(keep: readonly string[], delay: readonly string[]): Promise<void>;
  /** From now on calls fail, where they would have waited for the store to be reachable. */
  stopWaiting(): void;
  /** Gives up the lease, and with it every lead and run. */
  leave(): Promise<void>;
}
