import type { Subscription } from "../agent/definition.js";
import type { StoredArtifact } from "../board/artifact.js";
import type { FlockType } from "../board/type.js";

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
