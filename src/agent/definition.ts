import { AnyArtifact } from "../board/any-artifact.js";
import type { Artifact } from "../board/artifact.js";
import type { ParseOptions } from "../board/parse.js";
import type { FlockType } from "../board/type.js";
import type { Identity, Visibility } from "../board/visibility.js";
import type { Engine, OutputSpec, Tool } from "../engine/engine.js";
import type { AgentComponent } from "./component.js";
import type { ContextProvider, RunContext } from "./context.js";
import type { HistoryLimits } from "./conversation.js";
import type { ConsumeOptions, ScheduleOptions } from "./options.js";
import type { WrapperKind } from "./wrappers.js";

/** A user's functions of an artifact, by the name of the type each is for. */
export type ByType = ReadonlyMap<string, (payload: unknown, artifact: Artifact) => unknown>;

/** How a subscription to several types groups artifacts into the inputs of one run. */
export interface GateRules {
  readonly isJoin: boolean;
  readonly by: ByType | undefined;
  readonly pair: "source" | "correlation" | "arrival";
  readonly surplus: "latest" | "queue";
  readonly withinMs: number | undefined;
  readonly withinArtifacts: number | undefined;
}

/** One distinct type of a gather. */
export interface GatherSlot {
  readonly type: string;
  /** `undefined` for a plain type. */
  readonly wrapper: WrapperKind | undefined;
  /** Its places in the handler's input. Only a plain type can have several. */
  readonly positions: readonly number[];
  readonly timeoutMs: number | undefined;
}

/** How a subscription with `all`, `optional` or `only` groups what descends from each anchor. */
export interface GatherRules {
  /** The name of the first type. */
  readonly anchor: string;
  /** The anchor's comes first. */
  readonly slots: readonly GatherSlot[];
  /** The wrapper of each of the subscription's `types`. */
  readonly wrappers: readonly (WrapperKind | undefined)[];
  /** The predicates of `only`. */
  readonly tests: ByType;
}

export interface BatchRules {
  readonly size: number;
  readonly timeoutMs: number | undefined;
  readonly by: KeyFunction | undefined;
}

/** A user's function from a value in the handler's shape, and its first artifact, to a key. */
export type KeyFunction = (input: unknown, artifact: Artifact) => unknown;

export interface Subscription {
  /** Identifies the subscription in stored work. The key does not depend on the order of agents, nor on sizes or filters. */
  readonly key: string;
  readonly types: readonly FlockType[];
  /** For `AnyArtifact`, all types that the flock knows by now. */
  readonly typeByName: ReadonlyMap<string, FlockType>;
  readonly where: ByType | undefined;
  readonly tags: ((tags: readonly string[]) => boolean) | undefined;
  readonly from: readonly string[] | undefined;
  /** A subscription to several types has either `gate` or `gather`. */
  readonly gate: GateRules | undefined;
  readonly gather: GatherRules | undefined;
  readonly batch: BatchRules | undefined;
  /** Tells the user's options from defaults, for warnings. */
  readonly givenOptions: ReadonlySet<keyof ConsumeOptions>;
}

export interface Output extends OutputSpec {
  /** The limits on this output's payloads, and the opening words of its validation errors. */
  readonly parseOptions: ParseOptions;
  readonly where: ((payload: unknown) => unknown) | undefined;
  readonly validate: ((payload: unknown) => unknown) | undefined;
  readonly visibility: Visibility | "inherit" | ((payload: unknown) => unknown);
  readonly tags: readonly string[] | ((payload: unknown) => unknown);
}

export interface Schedule {
  /** When the timer fires, in words. If the summary changes, the timer's stored position is discarded. */
  readonly summary: string;
  /** `"calendar"` is `cron` or a time of day; `"once"` is a Date. */
  readonly kind: "interval" | "calendar" | "once";
  /** Tells the user's options from defaults, for warnings. */
  readonly givenOptions: ReadonlySet<keyof ScheduleOptions>;
  readonly maxRepeats: number;
  readonly overlap: "skip" | "queue";
  /** When a timer that starts at `now` first fires. */
  first(now: number): number | undefined;
  /** The first firing later than `time`, if any. Intervals count from the firing at `previous`, so they do not drift. */
  next(previous: number, time: number): number | undefined;
}

export interface RetryRules {
  readonly attempts: number;
  /** Whether the user gave a `backoff`, for warnings. */
  readonly hasBackoff: boolean;
  /** Milliseconds to wait after this many failed attempts. */
  delay(failures: number): number;
}

/** Another agent of the flock, given to `withTools`. Each run looks it up by its name. */
export interface AgentTool {
  readonly name: string;
  readonly isAgent: true;
}

/** An agent as plain, checked data. Each builder call makes a new one. */
export interface AgentDefinition {
  readonly name: string;
  readonly description: string | undefined;
  readonly instructions: string | ((input: unknown, ctx: RunContext) => unknown) | undefined;
  readonly identity: Identity;
  readonly subscriptions: readonly Subscription[];
  readonly outputs: readonly Output[];
  readonly handler: ((input: unknown, ctx: RunContext) => unknown) | undefined;
  readonly engine: Engine | undefined;
  /** The model id, if `engine` was made from one. */
  readonly model: string | undefined;
  readonly human: { readonly timeoutMs: number | undefined } | undefined;
  readonly preventSelfTrigger: boolean;
  readonly acceptsInstructions: boolean;
  readonly maxConcurrency: number;
  /** With it, `maxConcurrency` holds for each key by itself. */
  readonly concurrencyBy: KeyFunction | undefined;
  readonly conversation: HistoryLimits | undefined;
  readonly timeoutMs: number | undefined;
  readonly retry: RetryRules | undefined;
  readonly bestOf: { readonly count: number; score(output: unknown): unknown } | undefined;
  readonly schedule: Schedule | undefined;
  readonly contextProvider: ContextProvider | undefined;
  readonly components: readonly AgentComponent[];
  readonly tools: readonly (Tool | AgentTool)[];
  /** The allowed tools of each MCP server; `undefined` allows all. */
  readonly mcps: ReadonlyMap<string, readonly string[] | undefined>;
}

export function blankDefinition(name: string): AgentDefinition {
  return {
    name,
    description: undefined,
    instructions: undefined,
    identity: {},
    subscriptions: [],
    outputs: [],
    handler: undefined,
    engine: undefined,
    model: undefined,
    human: undefined,
    preventSelfTrigger: true,
    acceptsInstructions: true,
    maxConcurrency: Infinity,
    concurrencyBy: undefined,
    conversation: undefined,
    timeoutMs: undefined,
    retry: undefined,
    bestOf: undefined,
    schedule: undefined,
    contextProvider: undefined,
    components: [],
    tools: [],
    mcps: new Map(),
  };
}

/** The subscriptions that start runs. Those of a scheduled agent only filter what it reads. */
export function triggersOf(agent: AgentDefinition): readonly Subscription[] {
  return agent.schedule ? [] : agent.subscriptions;
}

export function subscriptionOf(
  { subscriptions }: AgentDefinition,
  key: string | null,
): Subscription | undefined {
  for (let index = 0; index < subscriptions.length; index++) {
    if ((subscriptions[index] as Subscription).key === key) return subscriptions[index];
  }
  return undefined;
}

export function takesAnyType({ types }: Subscription): boolean {
  return types[0] === AnyArtifact;
}

/** `AnyArtifact` also takes a type that only another process, or an earlier one, declared. */
export function takesType(subscription: Subscription, type: string): boolean {
  return subscription.typeByName.has(type) || takesAnyType(subscription);
}

export function whereFor(subscription: Subscription, type: string): ReturnType<ByType["get"]> {
  return subscription.where?.get(takesAnyType(subscription) ? AnyArtifact.name : type);
}

/**
 * Whether the tags that `producer` declares for `type` can pass an `AnyArtifact` subscription.
 * Without this test, every agent would seem to lead to it. Always true for other subscriptions.
 */
export function tagsCanPass(
  subscription: Subscription,
  producer: AgentDefinition,
  type: string,
): boolean {
  const { tags: passes } = subscription;
  if (!passes || !takesAnyType(subscription)) return true;
  return producer.outputs.some(
    ({ type: { name }, tags }) => name === type && (typeof tags === "function" || passes(tags)),
  );
}

/** Whether each accepted artifact starts its own run, with no gate, gather or batch to wait in. */
export function isDirect({ types, batch }: Subscription): boolean {
  return types.length === 1 && batch === undefined;
}

/** The types without which a subscription cannot fire: all but those in `all` and `optional`. */
export function requiredTypes({ types, gather }: Subscription): readonly FlockType[] {
  if (!gather) return types;
  return types.filter((_, at) => (gather.wrappers[at] ?? "only") === "only");
}

/** Whether `from` and `preventSelfTrigger` let a subscription of `agent` take what `producer` publishes. */
export function accepts(agent: AgentDefinition, { from }: Subscription, producer: string): boolean {
  return (
    (from?.includes(producer) ?? true) && !(producer === agent.name && agent.preventSelfTrigger)
  );
}
