import type { StoredArtifact } from "../board/artifact.js";
import type { Usage } from "../board/usage.js";
import type { Delivery, Drop, QueuedRun, RunRecord, RunStatus } from "../board/work.js";
import type { BudgetScope, SharedBudget } from "./shared-budgets.js";
import type { RelayedEvents, Watcher } from "./shared-streams.js";

/** One atomic step of the board: a store writes all of it or none. */
export interface Change {
  /** New artifacts. The store gives them rising `seq` numbers, in place. */
  readonly artifacts?: readonly StoredArtifact[];
  /** New deliveries. */
  readonly open?: readonly Delivery[];
  /** Deliveries that end here. If one is not open, the commit is a conflict. */
  readonly settle?: readonly Delivery[];
  readonly drops?: readonly Drop[];
  /** New runs, each stored as a `"queued"` record without attempts or outputs. */
  readonly queue?: readonly QueuedRun[];
  /** A run's new record, in place of the old one. Its agent, workflow and inputs never change. */
  readonly run?: RunRecord;
  /** The unfinished status `run` must have, else the commit is a conflict. Absent for a new record. */
  readonly from?: RunStatus;
  /**
   * The run that makes this change on its way, with its input ids. Unless that run is queued, the
   * commit is a conflict. A backend that serves one process may leave this check out.
   */
  readonly during?: Pick<RunRecord, "id" | "inputs">;
  /** Applied in order. */
  readonly state?: readonly StateWrite[];
  /**
   * The new artifacts come from the cluster's outbox, and leave it here. If one is not there, the
   * commit is a conflict.
   *
   * @internal
   */
  readonly fromOutbox?: boolean;
  /**
   * In a cluster: the budgets of calls under which the change's new work comes.
   *
   * @internal
   */
  readonly budgets?: BudgetScope;
  /**
   * In a cluster: a stream or follower that begins here.
   *
   * @internal
   */
  readonly watcher?: Watcher;
  /**
   * In a cluster: events of the run in `during`, for watchers. They are kept only in the log.
   *
   * @internal
   */
  readonly relayed?: readonly RelayedEvents[];
  /**
   * In a cluster: the runs in `queue` that the committing member claims in this commit.
   *
   * @internal
   */
  readonly claims?: readonly CommitClaim[];
  /** What this step's model calls used. For observers; not stored. */
  readonly usage?: Usage;
  /** The error behind `run.error`. For observers in this process; not stored. */
  readonly thrown?: Error;
}

/** What a member learns about a run when it claims it. */
export interface ClaimTerms {
  readonly budgets: readonly SharedBudget[] | undefined;
  /** Present if another member watches the run's workflow. */
  readonly watched: { readonly partial: boolean } | undefined;
}

/** A run that a member claims in the commit that queues it. */
export interface CommitClaim {
  readonly runId: string;
  /** The store sets this once the claim is written. If the reply was lost, it stays unset although the claim stands. */
  terms?: ClaimTerms;
}

/** Where a piece of state lives: agents' memory, loop counts and timer positions. */
export interface StateKey {
  /** State of a workflow is pruned with it; that of an agent stays. */
  readonly scope: "agent" | "workflow";
  /** The agent's name or the correlation id. */
  readonly owner: string;
  readonly key: string;
}

/** A read-modify-write that no other commit may come between. */
export interface StateWrite extends StateKey {
  /**
   * Gets the present value (`undefined` for none), which it does not mutate, and returns the next
   * (`undefined` deletes). If it throws, the commit writes nothing and rejects with that error.
   */
  readonly apply: (current: unknown) => unknown;
  /**
   * Set if all that `apply` does to a list is to add this item at its end. A backend that knows the
   * value to be a list may then add the item without reading it.
   */
  readonly appends?: { readonly item: unknown };
  /**
   * What the present value most likely is, or `"any"` if `apply` ignores it. A backend may then
   * check that guess in place of reading the value. Not for a list that is appended to.
   *
   * @internal
   */
  readonly expects?: { readonly value: unknown } | "any";
}

/** Why a commit wrote nothing, though the store is well. */
export type Refusal =
  | { readonly refused: "conflict" }
  /** An artifact's idempotency key is taken, within its type, by `first`. */
  | { readonly refused: "duplicate"; readonly first: StoredArtifact };
