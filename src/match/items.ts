import { type Subscription, takesAnyType } from "../agent/definition.js";
import type { Artifact, StoredArtifact } from "../board/artifact.js";
import { readArtifact, readPayload } from "../board/read.js";
import type { FlockType } from "../board/type.js";

/** What an agent gets of an artifact: its payload or, through `AnyArtifact`, all of it. */
export function inputFrom(subscription: Subscription, artifact: Artifact): unknown {
  return takesAnyType(subscription) ? artifact : artifact.payload;
}

/** The same from a stored artifact, which fills the subscription's place for `type`. */
export function readInput(
  subscription: Subscription,
  artifact: StoredArtifact,
  type: FlockType,
): unknown {
  return takesAnyType(subscription)
    ? readArtifact(artifact, subscription.typeByName.get(artifact.type))
    : readPayload(artifact, type);
}

/**
 * From a run's flat list of inputs to its items, each in the handler's shape: `A`, `[A, B]` or
 * `[A, X[]]`. A run without a batch has one item.
 */
export function toItems(
  { types, gather }: Subscription,
  inputs: readonly StoredArtifact[],
  payloadOf: (artifact: StoredArtifact, type: FlockType, index: number) => unknown,
): unknown[] {
  let index = 0;
  const take = (type: FlockType) => payloadOf(inputs[index] as StoredArtifact, type, index++);
  const member = (type: FlockType, position: number) => {
    const wrapper = gather?.wrappers[position];
    if (wrapper === "optional") return inputs[index]?.type === type.name ? take(type) : undefined;
    if (wrapper !== "all") return take(type);
    const list: unknown[] = [];
    while (inputs[index]?.type === type.name) list.push(take(type));
    return list;
  };
  const items: unknown[] = [];
  while (index < inputs.length)
    items.push(types.length === 1 ? take(types[0] as FlockType) : types.map(member));
  return items;
}
