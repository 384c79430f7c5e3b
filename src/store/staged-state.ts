import type { StateKey, StateWrite } from "./change.js";

/** What a commit does to one entry of state: it may replace the value, and then adds items to that list. */
export interface StagedState {
  readonly key: StateKey;
  replacement: { readonly value: unknown } | undefined;
  appended: unknown[];
}

interface StoredState {
  read(key: StateKey): unknown;
  /** May answer `false` if it cannot tell cheaply. */
  isList(key: StateKey): boolean;
}

export const stateId = ({ scope, owner, key }: StateKey) => `${scope}\0${owner}\0${key}`;

/** Works out a commit's state writes, and changes nothing. An append neither reads nor copies its list. Throws what a write throws. */
export function stageState(
  writes: readonly StateWrite[],
  stored: StoredState,
): Iterable<StagedState> {
  const staged = new Map<string, StagedState>();
  for (const { apply, appends, scope, owner, key: name } of writes) {
    const key = { scope, owner, key: name };
    const entry = staged.get(stateId(key)) ?? { key, replacement: undefined, appended: [] };
    staged.set(stateId(key), entry);
    const { replacement, appended } = entry;
    if (appends && (appended.length > 0 || (!replacement && stored.isList(key)))) {
      appended.push(appends.item);
      continue;
    }
    const value = replacement ? replacement.value : stored.read(key);
    if (appends && Array.isArray(value)) {
      appended.push(appends.item);
      continue;
    }
    entry.replacement = { value: apply(withAppended(value, appended)) };
    entry.appended = [];
  }
  return staged.values();
}

export function withAppended(value: unknown, items: readonly unknown[]): unknown {
  return items.length === 0 ? value : (value as unknown[]).concat(items);
}
