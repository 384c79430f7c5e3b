import { type AgentDefinition, type Subscription, subscriptionOf } from "../../agent/definition.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { show, ValidationError } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import { parsePayload } from "../../board/parse.js";
import { readPayload } from "../../board/read.js";
import type { FlockType } from "../../board/type.js";
import { PUBLIC } from "../../board/visibility.js";
import { copy } from "../../util/copy.js";
import type { Attempt } from "./attempt.js";

/** A fresh copy of a run's input, in its handler's shape: `A`, `[A, B]`, `A[]` or `[A, B][]`. */
export function inputOf({ job, agent, inputs }: Attempt): unknown {
  const subscription = subscriptionOf(agent, job.subscription);
  if (!subscription) return undefined;
  const { types, batch } = subscription;
  const payloads: unknown[] = new Array(job.inputs.length);
  for (let index = 0; index < payloads.length; index++) {
    const type = types[index % types.length] as FlockType;
    payloads[index] = inputs
      ? copy(inputs[index]?.payload)
      : readPayload(job.inputs[index] as StoredArtifact, type);
  }
  if (!batch) return types.length === 1 ? payloads[0] : payloads;
  return types.length === 1 ? payloads : inGroups(payloads, types.length);
}

function inGroups(payloads: unknown[], width: number): unknown[][] {
  return Array.from({ length: payloads.length / width }, (_, group) =>
    payloads.slice(group * width, (group + 1) * width),
  );
}

/** The payloads of a value that takes the place of the attempt's input, one for each of its artifacts. */
export function flattenInput({ agent, job }: Attempt, input: unknown): unknown[] {
  const subscription = subscriptionOf(agent, job.subscription);
  const payloads = subscription ? flatten(agent, subscription, input) : [];
  if (payloads.length === job.inputs.length) return payloads;
  throw invalidArgument(
    `A replaced input must hold ${job.inputs.length} payloads, as the input did, not ${payloads.length}.`,
  );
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
      for (const [index, value] of flatten(agent, subscription, input).entries()) {
        const type = subscription.types[index % subscription.types.length] as FlockType;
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
          tags: NONE,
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

function shapeOf({ types, batch }: Subscription): string {
  const names = types.map(({ name }) => name).join(", ");
  return `${types.length > 1 ? `[${names}]` : names}${batch ? "[]" : ""}`;
}

function flatten(agent: AgentDefinition, subscription: Subscription, input: unknown): unknown[] {
  const width = subscription.types.length;
  const groups = subscription.batch ? input : [input];
  if (Array.isArray(groups) && groups.length > 0) {
    if (width === 1) return groups;
    if (groups.every((group) => Array.isArray(group) && group.length === width))
      return groups.flat();
  }
  const message = `expected ${subscription.batch ? "a non-empty " : ""}${shapeOf(subscription)}, received ${show(input)}`;
  throw new ValidationError("invalid_payload", `Invalid input for agent "${agent.name}"`, [
    { path: "", message },
  ]);
}
