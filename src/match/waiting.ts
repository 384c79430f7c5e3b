import type { Subscription } from "../agent/definition.js";
import type { StoredArtifact } from "../board/artifact.js";
import type { Holder } from "../board/holder.js";
import type { RunStatus } from "../board/work.js";
import type { Prospects } from "./gather.js";
import type { Key } from "./keys.js";

/** Artifacts that have reached an agent and wait there. */
export interface Waiting {
  readonly agent: string;
  /**
   * What holds them: partners missing from a `"gate"` or `"join"`, a `"gather"` for which more may
   * come, a partial `"batch"`, an `"embargo"`, a component that `"deferred"` them, a `"human"` yet to
   * answer, or, when `"stranded"`, an agent or subscription that is no longer declared.
   */
  readonly kind:
    | "gate"
    | "join"
    | "gather"
    | "batch"
    | "embargo"
    | "deferred"
    | "human"
    | "stranded";
  /**
   * For a batch or a gate's queue, `run`, `status` and `explain` list only the artifacts that they
   * are about.
   */
  readonly artifactIds: readonly string[];
  /** The type of each of those artifacts. */
  readonly has: readonly string[];
  /** For a gate or join, the type of each missing artifact. For a gather, the types that it still waits for. */
  readonly lacks: readonly string[];
  /** The join's or batch's key, or the id of the gate's source or the gather's anchor. */
  readonly key?: string;
  /** When the wait ends by itself. */
  readonly until?: Date;
  /** For a gather, the open work that could still add to it: dead letters first, and at most 100 entries. */
  readonly heldBy?: readonly Holder[];
  /**
   * Set when nothing on the board can complete the group any more. Only a reply of the host still
   * can.
   *
   * This applies only to gates that pair by a source, and to the plain types of a gather. It is not
   * set while a dead letter could complete the group, or if the group lacks a type that no agent
   * publishes.
   */
  readonly unreachable?: true;
  /** Why the artifacts could not be sorted into their group, if so. They become a dead letter when the agent takes them. */
  readonly unreadable?: string;
}

/** A group that is keyed by an ancestor, so that the board's open work tells whether it can be completed. */
export interface AnchoredGroup {
  readonly subscription: Subscription;
  readonly key: string;
  readonly correlationId: string;
  /** The plain types of which it has too few, and how many it has. */
  missing(): { type: string; held: number }[];
  lastArrival(): number;
  /** For a gather: the types that it waits for, and when that ends by itself. */
  awaited?(prospects: Prospects): { lacks: string[]; until: number };
  /** For a gather: whether this is a dead letter whose `WorkflowError` it has. */
  hasErrorOf?(work: { id: string; status: RunStatus | undefined }): boolean;
}

/** The group behind an entry of `waiting`, if it is an anchored one. Users get the entry, and must not reach the group. */
export const anchoredGroups = new WeakMap<Waiting, AnchoredGroup>();

export function waitingOf(
  agent: string,
  kind: Waiting["kind"],
  artifacts: readonly StoredArtifact[],
  { lacks = [], key, until = Infinity }: { lacks?: string[]; key?: Key; until?: number } = {},
): Waiting {
  return {
    agent,
    kind,
    artifactIds: artifacts.map(({ id }) => id),
    has: artifacts.map(({ type }) => type),
    lacks,
    ...(key !== undefined && { key: String(key) }),
    ...(until !== Infinity && { until: new Date(until) }),
  };
}
