import type { StoredArtifact } from "../board/artifact.js";
import type { ArtifactQuery } from "../board/filter.js";
import type { Delivery, Drop, RunRecord, RunStatus } from "../board/work.js";
import type { Change, Refusal, StateKey } from "./change.js";
import type { Cluster } from "./cluster.js";

/** Selects runs, deliveries or drops. Every condition given must hold. */
export interface WorkQuery {
  readonly agent?: string;
  readonly correlationId?: string;
  /** The artifact delivered or dropped, or one of the run's inputs. */
  readonly artifactId?: string;
  /** Oldest first, unless this is set. Unfinished runs keep the order in which they were queued. */
  readonly newestFirst?: boolean;
  readonly limit?: number;
}

/** Selects runs. */
export interface RunQuery extends WorkQuery {
  readonly id?: string;
  readonly statuses?: readonly RunStatus[];
  /**
   * A hint: only the runs of this workflow, and those with an input from it, are of interest. A
   * backend may leave out the others. It never comes with a `limit`.
   */
  readonly involving?: string;
  /** A hint of the same kind: only the runs that have this agent among their `callees`. */
  readonly callee?: string;
  /** A hint of the same kind: only the runs with this `originId`. */
  readonly originId?: string;
}

/** Which artifacts to remove: those that either rule selects. */
export interface PruneRule {
  /** Those created before this time (epoch milliseconds). */
  readonly before?: number;
  /** All but the newest `keep`. */
  readonly keep?: number;
  /**
   * Applies the rules to the artifacts of these types alone, as if the board had no others. Runs
   * without inputs then stay. Only a backend with `prunesByType` is given this.
   */
  readonly types?: readonly string[];
}

/** One row of a whole board, as it moves between stores. */
export type BoardRecord =
  | { readonly kind: "artifact"; readonly artifact: StoredArtifact }
  | {
      readonly kind: "delivery";
      readonly delivery: Omit<Delivery, "artifact"> & { readonly artifactId: string };
    }
  | { readonly kind: "run"; readonly run: RunRecord }
  | { readonly kind: "drop"; readonly drop: Drop }
  | { readonly kind: "state"; readonly state: StateKey & { readonly value: unknown } };

/**
 * What a kind of storage implements; `new Store(backend)` adds the readers' API. Nobody mutates
 * what goes in or comes out, so a backend need not copy. `flock-agents/testing` has its contract.
 */
export interface StoreBackend {
  /**
   * Names the board in errors, such as the path of its file.
   *
   * @internal
   */
  readonly location?: string;
  /** Called before a flock runs agents. Rejects if another flock does so and the two cannot share. */
  claim(): Promise<void>;
  /** Commits take effect, and their promises settle, in the order of the calls. */
  commit(change: Change): Refusal | undefined | Promise<Refusal | undefined>;
  artifacts(query: ArtifactQuery): Promise<StoredArtifact[]>;
  /** How many artifacts match, ignoring `offset` and `limit`. */
  count(query: ArtifactQuery): Promise<number>;
  /** Asking for unfinished statuses must cost in proportion to those runs, not to history. */
  runs(query: RunQuery): Promise<RunRecord[]>;
  /** The open deliveries. */
  deliveries(query: WorkQuery): Promise<Delivery[]>;
  drops(query: WorkQuery): Promise<Drop[]>;
  state(key: StateKey): Promise<unknown>;
  /**
   * Removes artifacts, but none that an open delivery or an unfinished run needs, nor their origins, and returns how
   * many. With an artifact go its drops and idempotency key; with its last input goes a finished
   * run; with its last artifact and unfinished run goes a workflow's state. The rule applies to
   * finished runs without inputs as it does to artifacts, by `endedAt`. A `seq` is never reused.
   */
  prune(rule: PruneRule): Promise<number>;
  /** Set this if `prune` obeys `PruneRule.types`. Without it, pruning by type is refused. */
  readonly prunesByType?: boolean;
  /**
   * Set this if the backend keeps `artifact.origin` and `run.originId`, and spares the origins of
   * unfinished work when it prunes. Without it, the `locals` function of a flock is refused.
   */
  readonly keepsOrigins?: boolean;
  /** Gives freed space back to the system. */
  vacuum(): Promise<void>;
  /** The whole board at one moment: artifacts first, each kind in its order. */
  dump(): AsyncIterable<BoardRecord>;
  /** Fills an empty board from a dump, keeping each `seq`. If anything throws, nothing changes. */
  restore(records: AsyncIterable<BoardRecord>): Promise<void>;
  /** Finishes pending commits, and gives up the claim and all connections. */
  close(): Promise<void>;
  /**
   * Present when several processes may run agents on the board at once.
   *
   * @internal
   */
  readonly cluster?: Cluster;
}
