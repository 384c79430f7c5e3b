import type { ArtifactOf } from "../board/artifact.js";
import { checkFunction, checkOptions, ifGiven, invalidArgument } from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { checkType, type FlockType, type PayloadOf } from "../board/type.js";

export type WrapperKind = "all" | "optional" | "only";

/**
 * What {@link all}, {@link optional} and {@link only} return. It goes in place of a type in
 * `consumes`.
 *
 * A group runs when each of its wrappers and plain types has what it needs. These are the rarer
 * rules:
 *
 * - `from`, `tags` and `where` apply to the anchor too. If a filter, visibility or `only` passes
 *   over the anchor, all that descends from it is passed over too.
 * - An artifact is left out if the agent may not see it, or if it descends from no anchor. One that
 *   comes after the group has run is dropped as `"late"`.
 * - With `all(WorkflowError)`, the agent runs when its other types are complete, and gets the
 *   anchor's errors so far. If a filter or visibility hides an error, that dead letter still holds
 *   the group.
 * - A person, a gate, a batch without a timeout or stranded work on the way holds the group, and
 *   `run()` returns `"waiting"`. An embargo holds it too, and `run()` waits for the embargo.
 * - A run of another call on the way, as after a reply to the anchor, holds the group, and `run()`
 *   waits for it. But `run()` returns `"waiting"` if it might be waiting for its own caller: when
 *   it is called inside a run of that workflow, or while a run started by a bare `publish` is under
 *   way.
 * - If the type comes only from `ctx.instruct`, the group waits for all work that descends from the
 *   anchor, except what needs this agent's own output. If the type also has a declared path, the
 *   group waits only for that path, and the instructed artifact may be late.
 * - If the workflow is cancelled, the group is dropped as `"cancelled"`, so it never runs on a
 *   part.
 * - If an agent on the way is removed, its work is dropped, and the group runs with what has come.
 * - If two gathers wait for each other, neither runs. Each group's `heldBy` names the other, and
 *   `describe()` and the log warn of it.
 * - Groups survive a restart on a durable store. On Postgres, if the process that leads the gather
 *   does not declare an agent, all of that agent's work that descends from the anchor holds the
 *   group.
 * - `flock.replay()` gives a gather only what its filter selects, so select the anchors and their
 *   descendants together.
 */
export interface Wrapper<
  Kind extends WrapperKind = WrapperKind,
  Type extends FlockType = FlockType,
> {
  readonly wrapper: Kind;
  readonly type: Type;
  /** @internal */
  readonly timeoutMs: number | undefined;
  /** @internal */
  readonly test: ((payload: never, artifact: never) => unknown) | undefined;
}

/** Options of {@link all} and {@link optional}. */
export interface GatherOptions {
  /**
   * Stops waiting this long after the anchor arrived. What comes later is dropped as `"late"`. The
   * timeout also ends the wait for a dead letter. It keeps the process alive, and `run()` waits for
   * it.
   */
  timeout?: Duration;
}

/** Anything truthy or falsy, but no promise: predicates are synchronous. */
export type PredicateResult =
  string | number | bigint | boolean | null | undefined | void | (object & { then?: never });

/**
 * Every artifact of a type that descends from the anchor, once no more can come. The anchor is the
 * first type in `consumes`. The list may be empty, and is in the order of the fan-out. Where
 * several agents publish the type, their artifacts come in the order in which the agents were
 * declared.
 *
 * @example
 * flock.agent("writer").consumes(Topic, all(Finding)); // [Topic, Finding[]]
 */
export function all<Type extends FlockType>(
  type: Type,
  options: GatherOptions = {},
): Wrapper<"all", Type> {
  return wrap("all", type, options);
}

/**
 * The first artifact of a type that descends from the anchor, or `undefined` once none can come.
 *
 * @example
 * flock.agent("editor").consumes(Draft, optional(LegalNote)); // [Draft, LegalNote | undefined]
 */
export function optional<Type extends FlockType>(
  type: Type,
  options: GatherOptions = {},
): Wrapper<"optional", Type> {
  return wrap("optional", type, options);
}

/**
 * The first artifact of a type that descends from the anchor and passes `predicate`. Once none can
 * come, the agent passes over the anchor, and nothing waits.
 *
 * @example
 * flock.agent("refunds").consumes(Ticket, only(Route, (route) => route.team === "billing"));
 */
export function only<Type extends FlockType>(
  type: Type,
  predicate: (payload: PayloadOf<Type>, artifact: ArtifactOf<Type>) => PredicateResult,
): Wrapper<"only", Type> {
  const wrapper = wrap("only", type, {});
  checkFunction(predicate, "The second argument of only()");
  return Object.freeze({ ...wrapper, test: predicate });
}

function wrap<Kind extends WrapperKind, Type extends FlockType>(
  wrapper: Kind,
  type: Type,
  options: GatherOptions,
): Wrapper<Kind, Type> {
  if (isWrapper(type))
    throw invalidArgument(
      `${wrapper}() takes a plain type, not ${type.wrapper}(). To filter what it gets, give consumes() a where.`,
    );
  checkType(type, `${wrapper}()`);
  checkOptions(options, ["timeout"], `${wrapper}()`);
  const timeoutMs = ifGiven(options.timeout, (time) => toPositiveMillis(time, "timeout"));
  return Object.freeze({ wrapper, type, timeoutMs, test: undefined });
}

export function isWrapper(value: unknown): value is Wrapper {
  const { wrapper } = (value ?? {}) as Partial<Wrapper>;
  return wrapper === "all" || wrapper === "optional" || wrapper === "only";
}

/** A type as `consumes` was given it: `Finding`, or `all(Finding)`. */
export function showWrapped(name: string, wrapper: WrapperKind | null | undefined): string {
  return wrapper ? `${wrapper}(${name})` : name;
}
