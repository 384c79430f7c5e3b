import { createHash } from "node:crypto";

const keys = new WeakMap<readonly string[], string>();

/** Names a long list of parents by its content. The outputs of a run share one array, which is hashed once. */
export function keyOfList(parents: readonly string[]): string {
  let key = keys.get(parents);
  if (key === undefined) {
    key = createHash("sha256").update(JSON.stringify(parents)).digest("base64url").slice(0, 27);
    keys.set(parents, key);
  }
  return key;
}
