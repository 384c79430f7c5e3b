import type { StoredArtifact } from "./artifact.js";
import { checkCount, checkName, checkOptions, ifGiven, invalidArgument } from "./check.js";
import { show } from "./errors.js";
import { type TagFilter, tagTest } from "./tags.js";
import { checkType, type FlockType } from "./type.js";
import type { Visibility } from "./visibility.js";

type OneOrMany<T> = T | readonly T[];

/** Selects artifacts. Every condition given must hold; a list means any of its members. */
export interface ArtifactFilter<Type extends FlockType | string = FlockType | string> {
  type?: OneOrMany<Type>;
  producedBy?: OneOrMany<string>;
  correlationId?: string;
  tags?: TagFilter;
  /** Created at or after this time. */
  since?: Date | number;
  /** Created before this time. */
  until?: Date | number;
  /** Only artifacts with a higher `seq`: pass the last one of the previous page. */
  after?: number;
  /** At most this many, oldest first. */
  limit?: number;
}

/** The checked form of an {@link ArtifactFilter}, which store backends answer. */
export interface ArtifactQuery {
  readonly ids?: readonly string[];
  readonly types?: readonly string[];
  readonly producedBy?: readonly string[];
  readonly correlationId?: string;
  /** A test of the artifact's tags. It applies before `offset` and `limit`. */
  readonly tags?: (tags: readonly string[]) => boolean;
  /**
   * A hint: the reader has no use for an artifact that fails this test. A backend may leave those
   * out, before `offset` and `limit`.
   */
  readonly mayShow?: (visibility: Visibility, seq: number) => boolean;
  /** A hint of the same kind: only the artifacts whose `origin` has this id are of use. */
  readonly originId?: string;
  /** `createdAt >= since` */
  readonly since?: number;
  /** `createdAt < until` */
  readonly until?: number;
  /** `seq > after` */
  readonly after?: number;
  /** `seq < before` */
  readonly before?: number;
  /** The order is by `seq`, ascending unless this is set. */
  readonly newestFirst?: boolean;
  readonly offset?: number;
  readonly limit?: number;
}

const KEYS = ["type", "producedBy", "correlationId", "tags", "since", "until", "after", "limit"];

export function toQuery(filter: ArtifactFilter): ArtifactQuery {
  checkOptions(filter, KEYS, "A filter");
  return {
    types: ifGiven(filter.type, (given) =>
      [given]
        .flat()
        .map((type) =>
          typeof type === "string" ? checkName(type, "type") : checkType(type, "type").name,
        ),
    ),
    producedBy: ifGiven(filter.producedBy, (names) =>
      [names].flat().map((name) => checkName(name, "producedBy")),
    ),
    correlationId: ifGiven(filter.correlationId, (id) => checkName(id, "correlationId")),
    tags: ifGiven(filter.tags, tagTest),
    since: ifGiven(filter.since, (time) => toTime(time, "since")),
    until: ifGiven(filter.until, (time) => toTime(time, "until")),
    after: ifGiven(filter.after, (seq) => checkCount(seq, "after (a seq)", 0)),
    limit: ifGiven(filter.limit, (limit) =>
      limit === Infinity ? undefined : checkCount(limit, "limit", 0),
    ),
  };
}

/** The types a filter names by their objects, through which payloads can be checked and migrated. */
export function typesIn(filter: ArtifactFilter): Map<string, FlockType> {
  const types = [filter.type ?? []].flat().filter((type) => typeof type !== "string");
  return new Map(types.map((type) => [type.name, type]));
}

/** Whether an artifact meets every condition of a query but `ids`, `offset` and `limit`. */
export function matches(artifact: StoredArtifact, query: ArtifactQuery): boolean {
  return (
    (query.types?.includes(artifact.type) ?? true) &&
    (query.producedBy?.includes(artifact.producedBy) ?? true) &&
    (query.correlationId === undefined || query.correlationId === artifact.correlationId) &&
    (query.originId === undefined || query.originId === artifact.origin?.id) &&
    artifact.createdAt >= (query.since ?? -Infinity) &&
    artifact.createdAt < (query.until ?? Infinity) &&
    artifact.seq > (query.after ?? -Infinity) &&
    artifact.seq < (query.before ?? Infinity) &&
    (query.tags?.(artifact.tags) ?? true)
  );
}

export function toTime(time: Date | number, subject: string): number {
  const millis = time instanceof Date ? time.getTime() : time;
  if (Number.isFinite(millis)) return Math.ceil(millis);
  throw invalidArgument(`${subject} must be a Date or epoch milliseconds, not ${show(time)}.`);
}
