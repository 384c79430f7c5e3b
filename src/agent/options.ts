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

/**
 * What joins and batches group by. `1` and `"1"` differ. A key function that throws, or returns a
 * promise or `undefined`, causes a dead letter.
 */
export type GroupKey = string | number | bigint | boolean | Date;

/**
 * Options of `consumes`. An artifact is checked in this order: visibility, self-trigger, `from`,
 * `tags` and `where`. It then enters the gate, join or gather, and then the batch.
 */
export interface ConsumeOptions<T extends Types = [FlockType]> {
  /**
   * One predicate for all the types, or an object with one for each type's name.
   *
   * The predicate runs before the artifact is committed, so it sees an `artifact.seq` of 0, except
   * after an embargo. If it throws or returns a promise, none of the agent's subscriptions gets the
   * artifact until you retry the dead letter.
   */
  where?: OfArtifact<T[number], PredicateResult> | Partial<PerType<T, PredicateResult>>;
  tags?: TagFilter;
  /** Names of agents or sources; `"external"` is the host application. */
  from?: readonly string[];
  join?: JoinOptions<T>;
  /**
   * Which artifacts belong together when there is no `join.by`. Default `"source"`.
   *
   * An artifact's source is its nearest ancestor of a source type, or the artifact itself. These
   * cases are less obvious:
   *
   * - With Code → Bugs, the gate `(Code, Bugs)` pairs by Code.
   * - With Code → Bugs and Code → Risks, Bugs and Risks that the host publishes have no source,
   *   unless they are replies to a Code.
   * - With one judge that makes Proposal → Vote, `(Vote, Vote, Vote)` has no source, and takes any
   *   three.
   * - With Draft → Style, Draft → Facts and Style → Draft, `(Style, Facts)` pairs each revision by
   *   itself.
   * - On the loop Draft → Critique → Draft, `(Draft, Critique)` pairs by the type that an agent
   *   outside the loop publishes, or else by the type that it names first.
   * - With Order → Invoice and (Order, Payment) → Shipment, `(Invoice, Shipment)` pairs by Order.
   *   When no other source is found, a join on the way may take its other inputs from elsewhere.
   */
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

/**
 * Collects artifacts, or a gate's groups, into one run. A batch is never empty. `runUntilIdle()`
 * lists a partial batch as waiting.
 */
export interface BatchOptions<T extends Types = [FlockType]> {
  /** Runs the agent at this many items. After a gate, join or gather, an item is a group. */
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

/**
 * Options of `publishes`. They apply in this order: `fanOut`, `where`, `validate`, `visibility`.
 * Each option applies to every type of that call. A function gets one parsed payload and must be
 * synchronous. If it throws, the run fails.
 */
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

/**
 * Options of `schedule`. Give one of `every`, `at` and `cron`.
 *
 * On a durable store, a restart keeps the firing times and the count towards `maxRepeats`, and
 * repeats no firing. The timer starts afresh if you change `every`, `at`, `cron` or `timezone`, or
 * remove the agent.
 */
export interface ScheduleOptions {
  /** Fires at once, then at this interval. */
  every?: Duration;
  /**
   * A time of day such as `"17:00"` or `"17:00:30"` for daily, or a Date for once. A date in the
   * past fires at once.
   */
  at?: string | Date;
  /**
   * A croner pattern. A sixth field in front gives seconds. A pattern for every hour keeps its
   * spacing when the clocks change. A time of day that is skipped fires at the jump, and one that
   * is repeated fires the first time.
   */
  cron?: string;
  /** No firing before this long after the start. */
  after?: Duration;
  /** This many runs in all. Skipped firings do not count. */
  maxRepeats?: number;
  /** An IANA name, for `cron` and a time of day. Default `"UTC"`. */
  timezone?: string;
  /**
   * What happens to a firing that is due while the previous run is unfinished. Default `"skip"`.
   *
   * A run is unfinished while it is queued, under way, or waiting for a retry or a person. With
   * `"queue"`, every such firing runs afterwards, in order, with its own `fireTime`.
   */
  overlap?: "skip" | "queue";
}

/** Options of `maxConcurrency`. */
export interface ConcurrencyOptions<Input = unknown> {
  /**
   * Limits each key by itself. `input` is what the handler gets, and `artifact` is the first
   * artifact in it.
   *
   * The function may be called several times for one run. If it throws or returns no key, the run
   * fails. On Postgres, picking the next run gets slower while thousands of the agent's runs are
   * queued.
   */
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
