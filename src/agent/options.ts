import type { Artifact, ArtifactOf } from "../board/artifact.js";
import type { Duration } from "../board/duration.js";
import type { TagFilter } from "../board/tags.js";
import type { FlockType, PayloadOf } from "../board/type.js";
import type { Visibility } from "../board/visibility.js";
import type { Gathered, Group, Types, UnwrappedTypes, WrappedTypes } from "./shapes.js";
import type { PredicateResult } from "./wrappers.js";

type OfArtifact<Type, Result> = (payload: PayloadOf<Type>, artifact: ArtifactOf<Type>) => Result;
type PerType<T extends Types, Result> = {
  readonly [Type in T[number] as Type["name"]]: OfArtifact<Type, Result>;
};

/** What joins and batches group by. */
export type GroupKey = string | number | bigint | boolean | Date;

/** Options of `consumes`. They apply in this order: `from`, `tags`, `where`, the gate or `join`, `batch`. */
export interface ConsumeOptions<T extends Types = [FlockType]> {
  /** One predicate for all the types, or an object with one for each type's name. */
  where?: OfArtifact<T[number], PredicateResult> | Partial<PerType<T, PredicateResult>>;
  tags?: TagFilter;
  /** Names of agents or sources; `"external"` is the host application. */
  from?: readonly string[];
  join?: JoinOptions<T>;
  /** Which artifacts belong together when there is no `join.by`. Default `"source"`. */
  pair?: "source" | "correlation" | "arrival";
  /** With more of a type than the gate needs, keep the `"latest"` (default) or `"queue"` them all. */
  surplus?: "latest" | "queue";
  batch?: BatchOptions<T>;
}

/** Pairs artifacts by a key, within a window, or both. */
export interface JoinOptions<T extends Types = [FlockType]> {
  /** One key function for all the types, or an object with one for each type's name. */
  by?: OfArtifact<T[number], GroupKey | undefined> | Required<PerType<T, GroupKey | undefined>>;
  /** How long a group may wait, counted from its first artifact: a time, or a number of further artifacts on the board. */
  within?: Duration | { artifacts: number };
}

/** Collects artifacts, or a gate's groups, into one run. */
export interface BatchOptions<T extends Types = [FlockType]> {
  size?: number;
  /** Runs a partial batch this long after its first item. */
  timeout?: Duration;
  /** Keeps a batch for each key. `artifact` is the item's artifact, or the first of a group. */
  by?: (item: Group<T>, artifact: ArtifactOf<T[0]>) => GroupKey | undefined;
}

/** {@link ConsumeOptions} beside `all`, `optional` or `only`. */
export interface GatherConsumeOptions<T extends WrappedTypes>
  extends Omit<ConsumeOptions<UnwrappedTypes<T>>, "batch"> {
  batch?: Omit<BatchOptions, "by"> & {
    by?: (item: Gathered<T>, anchor: ArtifactOf<T[0]>) => GroupKey | undefined;
  };
}

/** How many artifacts of each type one run publishes. */
export type FanOut = number | { min: number; max: number };

/** Options of `publishes`. They apply in this order: `fanOut`, `where`, `validate`, `visibility`. */
export interface PublishesOptions<T extends Types = [FlockType]> {
  fanOut?: FanOut;
  /** Publishes only the payloads for which this is truthy. */
  where?: (payload: PayloadOf<T[number]>) => PredicateResult;
  /** Fails the run unless it returns `true`; a string gives the reason. */
  validate?: (payload: PayloadOf<T[number]>) => boolean | string;
  /** `"inherit"` restricts the output to those who may see every input. Default public. */
  visibility?: Visibility | "inherit" | ((payload: PayloadOf<T[number]>) => Visibility | "inherit");
  tags?: readonly string[] | ((payload: PayloadOf<T[number]>) => readonly string[]);
}

/** Options of `schedule`. Give one of `every`, `at` and `cron`. */
export interface ScheduleOptions {
  /** Fires at once, then at this interval. */
  every?: Duration;
  /** A time of day such as `"17:00"` for daily, or a Date for once. */
  at?: string | Date;
  cron?: string;
  /** No firing before this long after the start. */
  after?: Duration;
  maxRepeats?: number;
  /** An IANA name, for `cron` and a time of day. Default `"UTC"`. */
  timezone?: string;
  /** What happens to a firing that is due while the previous run is unfinished. Default `"skip"`. */
  overlap?: "skip" | "queue";
}

/** Options of `maxConcurrency`. */
export interface ConcurrencyOptions<Input = unknown> {
  /** Limits each key by itself. `input` is what the handler gets, and `artifact` is the first artifact in it. */
  by?: (input: Input, artifact: Artifact) => GroupKey | undefined;
}

/** Options of `retry`. */
export interface RetryOptions {
  /** The most attempts in all, including the first. */
  attempts: number;
  /**
   * The first wait, which then doubles up to a minute (default `"100ms"`), or a function of the
   * number of failures so far.
   */
  backoff?: Duration | ((failures: number) => Duration);
}

/** MCP servers by name, with all their tools; or, for each name, the tools allowed (`true` for all). */
export type McpGrants = readonly string[] | Readonly<Record<string, true | readonly string[]>>;
