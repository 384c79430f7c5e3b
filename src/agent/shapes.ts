import type { FlockType, InputOf, PayloadOf } from "../board/type.js";
import type { Wrapper } from "./wrappers.js";

export type Types = readonly [FlockType, ...FlockType[]];

/** What one firing of a subscription holds: `A`, or `[A, B]`. */
export type Group<T extends Types> = T extends readonly [infer Only]
  ? PayloadOf<Only>
  : { -readonly [K in keyof T]: PayloadOf<T[K]> };

/** The same before parsing, as `invoke` takes it. */
export type RawGroup<T extends Types> = T extends readonly [infer Only]
  ? InputOf<Only>
  : { readonly [K in keyof T]: InputOf<T[K]> };

/**
 * The types of a `consumes` call in which all but the first may be wrapped. These have shapes of
 * their own, because TypeScript cannot tell whether a type parameter of the user's is a wrapper.
 */
export type WrappedTypes = readonly [FlockType, ...(FlockType | Wrapper)[]];

type Unwrapped<Input> = Input extends Wrapper ? Input["type"] : Input;

export type UnwrappedTypes<T extends WrappedTypes> = Extract<
  { [K in keyof T]: Unwrapped<T[K]> },
  Types
>;

/** What one firing of a gather holds, such as `[A, X[], Y | undefined]`. */
export type Gathered<T extends WrappedTypes> = T extends readonly [infer Only]
  ? PayloadOf<Only>
  : { -readonly [K in keyof T]: Member<T[K]> };

type Member<Input> =
  Input extends Wrapper<"all">
    ? PayloadOf<Input["type"]>[]
    : PayloadOf<Unwrapped<Input>> | (Input extends Wrapper<"optional"> ? undefined : never);

/** The same before parsing. */
export type RawGathered<T extends WrappedTypes> = { readonly [K in keyof T]: RawMember<T[K]> };

type RawMember<Input> =
  Input extends Wrapper<"all">
    ? readonly InputOf<Input["type"]>[]
    : InputOf<Unwrapped<Input>> | (Input extends Wrapper<"optional"> ? undefined : never);

/** One place in an agent's output, before and after parsing. */
export interface Slot {
  raw: unknown;
  parsed: unknown;
}

export type Slots<T extends Types, Missing = never> = {
  -readonly [K in keyof T]: { raw: InputOf<T[K]>; parsed: PayloadOf<T[K]> | Missing };
};

export type FanOutSlots<T extends Types> = {
  -readonly [K in keyof T]: { raw: readonly InputOf<T[K]>[]; parsed: PayloadOf<T[K]>[] };
};

type Nothing = null | undefined | void;

/** What a handler may return. */
export type HandlerOutput<Outputs extends readonly Slot[]> = Outputs extends readonly []
  ? unknown
  : Outputs extends readonly [infer Only extends Slot]
    ? Only["raw"] | Nothing
    : { readonly [K in keyof Outputs]: Outputs[K]["raw"] | null | undefined } | Nothing;

type UndefinedIf<Returned> = Returned extends Nothing ? undefined : never;

/** What `invoke` returns: `undefined` only where the handler may return nothing. */
export type ParsedOutput<
  Outputs extends readonly Slot[],
  Returned = never,
> = Outputs extends readonly []
  ? undefined
  :
      | UndefinedIf<Returned>
      | (Outputs extends readonly [infer Only extends Slot]
          ? Only["parsed"]
          : {
              -readonly [K in keyof Outputs]:
                | Outputs[K]["parsed"]
                | UndefinedIf<NonNullable<Returned>[K & keyof NonNullable<Returned>]>;
            });

/** An agent, as `ctx.call` and `withTools` take it. */
export interface CallableAgent<Input = unknown, Output = unknown> {
  readonly name: string;
  /** It does not exist, and only carries the types. */
  "~call"?(types: { input: Input; output: Output }): void;
}

/** A scheduled agent has no input. */
export type InputUnless<Scheduled extends boolean, Input> = Scheduled extends true
  ? undefined
  : Input;
