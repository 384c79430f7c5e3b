import type { StoredArtifact } from "../board/artifact.js";
import type { Key } from "./keys.js";

/** Artifacts that have reached an agent and wait there. */
export interface Waiting {
  readonly agent: string;
  /**
   * What holds them: partners missing from a `"gate"` or `"join"`, a partial `"batch"`, an
   * `"embargo"`, a component that `"deferred"` them, a `"human"` yet to answer, or, when
   * `"stranded"`, an agent or subscription that is no longer declared.
   */
  readonly kind: "gate" | "join" | "batch" | "embargo" | "deferred" | "human" | "stranded";
  readonly artifactIds: readonly string[];
  /** The type of each of those artifacts. */
  readonly has: readonly string[];
  /** For a gate or join, the type of each missing artifact. */
  readonly lacks: readonly string[];
  /** The join's or batch's key, or the id of the gate's source. */
  readonly key?: string;
  /** When the wait ends by itself. */
  readonly until?: Date;
  /** Why the artifacts could not be sorted into their group, if so. They become a dead letter when the agent takes them. */
  readonly unreadable?: string;
}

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
