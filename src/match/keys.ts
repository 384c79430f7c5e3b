import type { GateRules, Subscription } from "../agent/definition.js";
import type { StoredArtifact } from "../board/artifact.js";
import { invalidArgument, syncResult } from "../board/check.js";
import { show } from "../board/errors.js";
import { readArtifact } from "../board/read.js";
import { nearestOf } from "../board/trail.js";
import type { Delivery } from "../board/work.js";
import { inputFrom, readInput, toItems } from "./items.js";

/** `undefined` is the one group of all that pairs, or batches, in order of arrival. */
export type Key = string | number | bigint | boolean | undefined;

/** Artifacts with equal keys belong together in a gate. */
export function gateKey(
  artifact: StoredArtifact,
  { typeByName }: Subscription,
  gate: GateRules,
  sources: readonly string[],
): Key {
  const by = gate.by?.get(artifact.type);
  if (by) {
    const own = readArtifact(artifact, typeByName.get(artifact.type));
    return toKey(by(own.payload, own), "join.by");
  }
  if (gate.pair === "correlation") return artifact.correlationId;
  return gate.pair === "source" ? nearestOf(artifact, sources) : undefined;
}

export function batchKey(group: readonly Delivery[], subscription: Subscription): Key {
  const by = subscription.batch?.by;
  if (!by) return undefined;
  const artifacts = group.map(({ artifact }) => artifact);
  const [first] = artifacts as [StoredArtifact];
  const own = readArtifact(first, subscription.typeByName.get(first.type));
  const [item] = toItems(subscription, artifacts, (artifact, type) =>
    artifact === first ? inputFrom(subscription, own) : readInput(subscription, artifact, type),
  );
  return toKey(by(item, own), "batch.by");
}

export function toKey(result: unknown, subject: string): Key {
  const key = result instanceof Date ? result.getTime() : syncResult(result, subject);
  if (["string", "number", "bigint", "boolean"].includes(typeof key) && !Number.isNaN(key))
    return key as Key;
  throw invalidArgument(
    `${subject} returned ${show(key)}, which is no key. Return a string, a number or a Date.`,
  );
}
