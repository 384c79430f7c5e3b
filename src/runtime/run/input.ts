import { type AgentDefinition, type Subscription, takesAnyType } from "../../agent/definition.js";
import { AnyArtifact, type ArtifactInput } from "../../board/any-artifact.js";
import { type Artifact, NONE, type StoredArtifact } from "../../board/artifact.js";
import { checkNames, invalidArgument } from "../../board/check.js";
import { show, ValidationError } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import { parsePayload } from "../../board/parse.js";
import { type FlockType, flockType } from "../../board/type.js";
import { PUBLIC } from "../../board/visibility.js";
import type { EngineRequest } from "../../engine/engine.js";
import { inputFrom, readInput, toItems } from "../../match/items.js";
import { copy } from "../../util/copy.js";
import type { Attempt } from "./attempt.js";

/** A fresh copy of a run's input, in its handler's shape: `A`, `[A, B]`, `[A, X[]]`, `A[]` or `[A, B][]`. */
export function inputOf({ job, subscription, inputs }: Attempt): unknown {
  if (!subscription) return undefined;
  const { types, batch } = subscription;
  // The fast path: one artifact of one type, as most runs have.
  if (!inputs && !batch && types.length === 1)
    return readInput(subscription, job.inputs[0] as StoredArtifact, types[0] as FlockType);
  const items = toItems(subscription, job.inputs, (artifact, type, index) =>
    inputs
      ? copy(inputFrom(subscription, inputs[index] as Artifact))
      : readInput(subscription, artifact, type),
  );
  return batch ? items : items[0];
}

/** Tells an engine which of a run's inputs are lists, and which may be absent. */
export function gatheredOf({ subscription, job }: Attempt): EngineRequest["gathered"] {
  const gather = subscription?.gather;
  if (!gather) return undefined;
  const typesIn = (kind: string) =>
    gather.slots.flatMap(({ type, wrapper }) => (wrapper === kind ? type : []));
  const [lists, optional] = [typesIn("all"), typesIn("optional")];
  if (lists.length + optional.length === 0) return undefined;
  const timedOut = job.trigger.type === "gather" && job.trigger.reason === "timeout";
  return { anchor: gather.anchor, lists, optional, timedOut };
}

/** The payloads of a value that takes the place of the attempt's input, one for each of its artifacts. */
export function flattenInput({ agent, subscription, job }: Attempt, input: unknown): unknown[] {
  const members = subscription ? flatten(agent, subscription, input) : [];
  if (members.length !== job.inputs.length)
    throw invalidArgument(
      `A replaced input must hold ${job.inputs.length} payloads, as the input did, not ${members.length}.`,
    );
  if (members.some(({ type }, index) => type.name !== job.inputs[index]?.type))
    throw invalidArgument("A replaced input must hold as many of each type as the input did.");
  return members.map(({ value }) => value);
}

export interface InputParts {
  readonly limits: Limits;
  newId(): string;
}

/** Checks a value in a handler's shape, and makes artifacts of it. The first subscription it fits wins. */
export async function parseInput(
  { limits, newId }: InputParts,
  agent: AgentDefinition,
  input: unknown,
  envelope: Pick<StoredArtifact, "correlationId" | "producedBy"> & Partial<StoredArtifact>,
): Promise<{ subscription: string | null; inputs: StoredArtifact[] }> {
  if (agent.schedule || agent.subscriptions.length === 0) {
    if (input === undefined) return { subscription: null, inputs: [] };
    throw invalidArgument(
      `Agent "${agent.name}" takes no input, as it has no .consumes() or runs on a timer. Pass undefined, or add .consumes(Type).`,
    );
  }
  const errors: ValidationError[] = [];
  for (const subscription of agent.subscriptions) {
    try {
      const inputs: StoredArtifact[] = [];
      for (const { type, value, tags = NONE } of flatten(agent, subscription, input)) {
        const subject = `Invalid ${type.name} input for agent "${agent.name}"`;
        const payload = await parsePayload(type.schema, value, {
          code: "invalid_payload",
          subject,
          limits,
        });
        inputs.push({
          id: newId(),
          seq: 0,
          type: type.name,
          payload,
          parents: NONE,
          tags,
          visibility: PUBLIC,
          createdAt: Date.now(),
          writtenAs: type,
          trail: undefined,
          origin: undefined,
          extras: undefined,
          ...envelope,
        });
      }
      return { subscription: subscription.key, inputs };
    } catch (error) {
      if (!(error instanceof ValidationError) || agent.subscriptions.length === 1) throw error;
      errors.push(error);
    }
  }
  const shapes = agent.subscriptions.map(shapeOf).join(" or ");
  throw new ValidationError(
    "invalid_payload",
    `The input for agent "${agent.name}" is no ${shapes}`,
    errors.flatMap(({ issues }) => issues),
  );
}

function shapeOf({ types, gather, batch }: Subscription): string {
  const suffixes = { all: "[]", optional: " | undefined", only: "" };
  const names = types
    .map(({ name }, at) => `${name}${suffixes[gather?.wrappers[at] ?? "only"]}`)
    .join(", ");
  return `${types.length > 1 ? `[${names}]` : names}${batch ? "[]" : ""}`;
}

interface Member {
  readonly type: FlockType;
  readonly value: unknown;
  readonly tags?: readonly string[];
}

/** The reverse of `toItems`: the payloads in a value of the handler's shape, each with its type. */
function flatten(agent: AgentDefinition, subscription: Subscription, input: unknown): Member[] {
  const { types, gather, batch } = subscription;
  const isGroup = (item: unknown): item is unknown[] =>
    Array.isArray(item) &&
    item.length === types.length &&
    types.every((_, at) => gather?.wrappers[at] !== "all" || Array.isArray(item[at]));
  const membersOf = (group: unknown[]) =>
    types.flatMap((type, at) => {
      const wrapper = gather?.wrappers[at];
      const value = group[at];
      if (wrapper === "all") return Array.from(value as unknown[], (value) => ({ type, value }));
      return wrapper === "optional" && value === undefined ? [] : [{ type, value }];
    });
  const items = batch ? input : [input];
  if (Array.isArray(items) && items.length > 0) {
    if (takesAnyType(subscription))
      return Array.from(items, (item) => fromEnvelope(agent, subscription, item));
    if (types.length === 1)
      return Array.from(items, (value) => ({ type: types[0] as FlockType, value }));
    if (items.every(isGroup)) return items.flatMap(membersOf);
  }
  const message = `expected ${subscription.batch ? "a non-empty " : ""}${shapeOf(subscription)}, received ${show(input)}`;
  throw new ValidationError("invalid_payload", `Invalid input for agent "${agent.name}"`, [
    { path: "", message },
  ]);
}

/** A type that this flock does not declare has no schema to check its payload by. */
function fromEnvelope(agent: AgentDefinition, { typeByName }: Subscription, item: unknown): Member {
  const { type: name, payload, tags = NONE } = (item ?? {}) as Partial<ArtifactInput>;
  if (typeof name !== "string" || payload === undefined) {
    throw new ValidationError("invalid_payload", `Invalid input for agent "${agent.name}"`, [
      { path: "", message: `expected an artifact, or { type, payload }, received ${show(item)}` },
    ]);
  }
  const type = typeByName.get(name) ?? flockType(name, AnyArtifact.schema);
  return { type, value: payload, tags: checkNames(tags, "tags") };
}
