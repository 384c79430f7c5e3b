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
 * `[A, X[]]`. A run without a batch has one item. `read` gets each input once, in order.
 */
export function toItems(
  subscription: Subscription,
  inputs: readonly StoredArtifact[],
  read: (subscription: Subscription, input: StoredArtifact, type: FlockType) => unknown,
): unknown[] {
  const { types, gather } = subscription;
  const items: unknown[] = [];
  for (let next = 0; next < inputs.length; ) {
    const item: unknown[] = new Array(types.length);
    for (let position = 0; position < types.length; position++) {
      const type = types[position] as FlockType;
      const wrapper = gather?.wrappers[position];
      if (wrapper === "all") {
        const list: unknown[] = [];
        while (inputs[next]?.type === type.name)
          list.push(read(subscription, inputs[next++] as StoredArtifact, type));
        item[position] = list;
      } else {
        const isAbsent = wrapper === "optional" && inputs[next]?.type !== type.name;
        item[position] = isAbsent
          ? undefined
          : read(subscription, inputs[next++] as StoredArtifact, type);
      }
    }
    items.push(types.length === 1 ? item[0] : item);
  }
  return items;
}
