import { jsonSchemaOf } from "../board/json-schema.js";
import type { FlockType } from "../board/type.js";
import type { Identity } from "../board/visibility.js";
import { copy } from "../util/copy.js";
import type { AgentDefinition, Subscription } from "./definition.js";
import type { WrapperKind } from "./wrappers.js";

/** A flock's declared graph, as plain JSON. */
export interface FlockDescription {
  readonly agents: readonly AgentDescription[];
  readonly types: readonly TypeDescription[];
  readonly warnings: readonly Warning[];
}

/** An agent in a {@link FlockDescription}. */
export interface AgentDescription {
  readonly name: string;
  readonly description?: string;
  readonly runsOn: "handler" | "model" | "engine" | "human";
  readonly model?: string;
  readonly identity: Identity;
  readonly schedule?: string;
  readonly consumes: readonly SubscriptionDescription[];
  readonly publishes: readonly {
    readonly type: string;
    readonly fanOut?: { min: number; max: number };
  }[];
}

/** One `consumes` call in a {@link FlockDescription}. */
export interface SubscriptionDescription {
  readonly types: readonly string[];
  readonly from?: readonly string[];
  /** Whether it has `where` or `tags`. */
  readonly filtered: boolean;
  /** How a gate or join pairs in practice: `"arrival"` if it is to pair by source and has none. */
  readonly pair?: "source" | "correlation" | "arrival" | "key";
  /** The gate's source types. Inputs pair when they come from the same artifact of such a type. */
  readonly sources?: readonly string[];
  /** The types that are given in `all`, `optional` or `only`. The first of `types` is then the anchor. */
  readonly gathers?: readonly {
    readonly type: string;
    readonly wrapper: WrapperKind;
    readonly timeoutMs?: number;
  }[];
  readonly within?: { readonly ms: number } | { readonly artifacts: number };
  readonly batch?: { readonly size?: number; readonly timeoutMs?: number };
}

/** A type in a {@link FlockDescription}. */
export interface TypeDescription {
  readonly name: string;
  readonly description?: string;
  readonly version: number;
  /** The JSON Schema of what may be published; `{}` if it has none. */
  readonly schema: Record<string, unknown>;
}

/** Something in the agents' declarations that is probably a mistake. */
export interface Warning {
  readonly code:
    | "cycle"
    | "loop_never_starts"
    | "waits_for_good"
    | "mutual_wait"
    | "mixed_anchors"
    | "hidden_input"
    | "size_only_batch"
    | "no_trigger"
    | "no_output"
    | "no_effect"
    | "large_best_of"
    | "unknown_producer";
  readonly agents: readonly string[];
  readonly message: string;
}

export function describeAgent(
  agent: AgentDefinition,
  flockModel: string | undefined,
  sourcesOf: (subscription: Subscription) => readonly string[],
): AgentDescription {
  const model = agent.handler || agent.human ? undefined : agent.engine ? agent.model : flockModel;
  return {
    name: agent.name,
    description: agent.description,
    runsOn: agent.handler ? "handler" : agent.human ? "human" : model ? "model" : "engine",
    model,
    identity: copy(agent.identity),
    schedule: agent.schedule?.summary,
    consumes: agent.subscriptions.map((each) => describeSubscription(each, sourcesOf(each))),
    publishes: agent.outputs.map(({ type, fanOut }) => ({ type: type.name, fanOut: copy(fanOut) })),
  };
}

export function describeType({ name, description, version, schema }: FlockType): TypeDescription {
  return { name, description, version, schema: jsonSchemaOrAny(schema) };
}

/** Zod cannot convert some valid schemas to JSON Schema, such as a bigint with a default. */
function jsonSchemaOrAny(schema: FlockType["schema"]): Record<string, unknown> {
  try {
    return jsonSchemaOf(schema);
  } catch {
    return {};
  }
}

function describeSubscription(
  { types, from, where, tags, gate, gather, batch }: Subscription,
  sources: readonly string[],
): SubscriptionDescription {
  const lacksSource = gate?.pair === "source" && sources.length === 0;
  const { withinMs: ms, withinArtifacts: artifacts } = gate ?? {};
  return {
    types: types.map(({ name }) => name),
    from: copy(from),
    filtered: Boolean(where ?? tags),
    pair: gate?.by ? "key" : lacksSource ? "arrival" : gate?.pair,
    sources: gate && [...sources],
    ...(gather && {
      gathers: gather.slots.flatMap(({ type, wrapper, timeoutMs }) =>
        wrapper ? { type, wrapper, timeoutMs } : [],
      ),
    }),
    within: ms ? { ms } : artifacts && artifacts < Infinity ? { artifacts } : undefined,
    batch: batch && {
      size: batch.size === Infinity ? undefined : batch.size,
      timeoutMs: batch.timeoutMs,
    },
  };
}
