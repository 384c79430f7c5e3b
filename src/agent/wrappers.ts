import type { ArtifactOf } from "../board/artifact.js";
import { checkFunction, checkOptions, ifGiven, invalidArgument } from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { checkType, type FlockType, type PayloadOf } from "../board/type.js";

export type WrapperKind = "all" | "optional" | "only";

/** What {@link all}, {@link optional} and {@link only} return. It goes in place of a type in `consumes`. */
export interface Wrapper<
  Kind extends WrapperKind = WrapperKind,
  Type extends FlockType = FlockType,
> {
  readonly wrapper: Kind;
  readonly type: Type;
  readonly timeoutMs: number | undefined;
  readonly test: ((payload: never, artifact: never) => unknown) | undefined;
}

/** Options of {@link all} and {@link optional}. */
export interface GatherOptions {
  /** Stops waiting this long after the anchor arrived. What comes later is dropped as `"late"`. */
  timeout?: Duration;
}

/** Anything truthy or falsy, but no promise: predicates are synchronous. */
export type PredicateResult =
  string | number | bigint | boolean | null | undefined | void | (object & { then?: never });

/**
 * Every artifact of a type that descends from the anchor, once no more can come. The anchor is the
 * first type in `consumes`. The list may be empty, and is in the order of the fan-out.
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
