import type { StateKey, StateWrite } from "../change.js";
import { stageState, stateId, withAppended } from "../staged-state.js";

interface Entry {
  readonly key: StateKey;
  value: unknown;
  /** Readers may hold `value`, so items wait here until the next read makes a new list. */
  appended: unknown[] | undefined;
}

/** The state of a board in memory. */
export class StateTable {
  readonly #entries = new Map<string, Entry>();

  read(key: StateKey): unknown {
    const entry = this.#entries.get(stateId(key));
    if (entry?.appended) {
      entry.value = withAppended(entry.value, entry.appended);
      entry.appended = undefined;
    }
    return entry?.value;
  }

  isList(key: StateKey): boolean {
    return Array.isArray(this.#entries.get(stateId(key))?.value);
  }

  /** Each entry's id and key. */
  *[Symbol.iterator](): Generator<[string, StateKey]> {
    for (const [id, { key }] of this.#entries) yield [id, key];
  }

  delete(id: string): void {
    this.#entries.delete(id);
  }

  /** `undefined` deletes. */
  put(key: StateKey, value: unknown): void {
    if (value === undefined) this.#entries.delete(stateId(key));
    else this.#entries.set(stateId(key), { key, value, appended: undefined });
  }

  /** Makes all the writes, or none if one throws. */
  write(writes: readonly StateWrite[]): void {
    for (const { key, replacement, appended } of stageState(writes, this)) {
      if (replacement) this.put(key, replacement.value);
      for (const item of appended) {
        const entry = this.#entries.get(stateId(key)) as Entry;
        entry.appended ??= [];
        entry.appended.push(item);
      }
    }
  }
}
