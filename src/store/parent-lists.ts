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

const MOST_LOADED = 1000;

/** The lists that have been read from a board and are still in use. A key's list never changes. */
export class LoadedLists {
  readonly #lists = new Map<string, WeakRef<readonly string[]>>();

  get(key: string): readonly string[] | undefined {
    return this.#lists.get(key)?.deref();
  }

  add(key: string, list: readonly string[]): readonly string[] {
    if (this.#lists.size === MOST_LOADED) this.#lists.clear();
    this.#lists.set(key, new WeakRef(list));
    keys.set(list, key);
    return list;
  }
}
