// An entry of state is a row of `state`. Items appended to a list are rows of `state_items`, until the list is next replaced.
import type { StateKey, StateWrite } from "../change.js";
import { stageState, withAppended } from "../staged-state.js";
import { stateId, valueFromBase64, valueToBase64 } from "./base64-rows.js";
import type { Database } from "./database.js";
import { hasFirstRelease } from "./offers.js";
import type { Statement } from "./pipeline.js";
import { deleteWhere, insertStateItems, upsertState } from "./write-statements.js";

/** Values are in base64. */
export interface StateRow {
  readonly value: string;
  readonly items: readonly string[] | null;
}

export const stateColumns = (schema: string) =>
  `encode(value, 'base64') AS value,
   (SELECT json_agg(encode(value, 'base64') ORDER BY position) FROM ${schema}.state_items WHERE entry = state.id) AS items`;

export function valueOfRow({ value, items }: StateRow): unknown {
  return withAppended(valueFromBase64(value), items?.map(valueFromBase64) ?? []);
}

export async function readState(db: Database, key: StateKey): Promise<unknown> {
  const [row] = await db.query<StateRow>(
    `SELECT ${stateColumns(db.schema)} FROM ${db.schema}.state WHERE id = $1`,
    stateId(key),
  );
  return row && valueOfRow(row);
}

/** A row without a value is a list that is only appended to. */
export type LoadedStateRow = { readonly id: string } & (StateRow | { readonly value: null });

/** Selects what the writes need to know, as {@link LoadedStateRow}s. */
export function loadStateStatement(schema: string, writes: readonly StateWrite[]): Statement {
  return [
    `SELECT id, whole.* FROM ${schema}.state LEFT JOIN LATERAL (
       SELECT ${stateColumns(schema)}
       WHERE id = ANY ($2) OR NOT EXISTS (SELECT FROM ${schema}.state_items WHERE entry = state.id OFFSET 0)
         OR ${hasFirstRelease(schema)}
       OFFSET 0) AS whole ON true
     WHERE id = ANY ($1)`,
    writes.map(stateId),
    writes.filter(({ appends }) => !appends).map(stateId),
  ];
}

/** What a group of commits does to one entry. Values are in base64, and `undefined` deletes. */
interface EntryWrite {
  readonly key: StateKey;
  readonly replacement: { readonly value: string | undefined } | undefined;
  readonly appended: string[];
}

/** The state that a group of commits updates, as its commits change it one after the other. */
export class GroupState {
  /** These are all by `stateId`. */
  readonly #values = new Map<string, unknown>();
  readonly #unreadLists = new Set<string>();
  readonly #withItems = new Set<string>();
  readonly #writes = new Map<string, EntryWrite>();
  /** The stored values that were guessed, in base64. */
  readonly #assumed = new Map<string, string | undefined>();

  /** The state as the writes expect it, or `undefined` if one of them needs a value that it cannot guess. */
  static assume(writes: readonly StateWrite[]): GroupState | undefined {
    if (!writes.every(({ expects }) => expects)) return undefined;
    const state = new GroupState();
    for (const write of writes) {
      const id = stateId(write);
      if (typeof write.expects !== "object" || state.#assumed.has(id)) continue;
      const { value } = write.expects;
      state.#values.set(id, value);
      state.#assumed.set(id, value === undefined ? undefined : valueToBase64(value));
    }
    return state;
  }

  constructor(rows: readonly LoadedStateRow[] = []) {
    for (const row of rows) {
      if (row.value === null) this.#unreadLists.add(row.id);
      else {
        this.#values.set(row.id, valueOfRow(row));
        if (row.items) this.#withItems.add(row.id);
      }
    }
  }

  /** Applies all of a commit's writes, or none if one throws. With `asWhole`, an append replaces its list. */
  apply(writes: readonly StateWrite[], asWhole: boolean): void {
    const isList = (key: StateKey) => this.#unreadLists.has(stateId(key));
    const whole = (write: StateWrite) => (isList(write) ? write : { ...write, appends: undefined });
    const staged = stageState(asWhole ? writes.map(whole) : writes, {
      read: (key) => this.#values.get(stateId(key)),
      isList,
    });
    const encoded = [...staged].map((entry) => ({
      ...entry,
      base64:
        entry.replacement?.value === undefined ? undefined : valueToBase64(entry.replacement.value),
      items: entry.appended.map(valueToBase64),
    }));
    for (const { key, replacement, appended, base64, items } of encoded) {
      const id = stateId(key);
      const before = replacement ? replacement.value : this.#values.get(id);
      if (!this.#unreadLists.has(id)) this.#values.set(id, withAppended(before, appended));
      const earlier = replacement ? undefined : this.#writes.get(id);
      this.#writes.set(id, {
        key,
        replacement: replacement ? { value: base64 } : earlier?.replacement,
        appended: earlier ? earlier.appended.concat(items) : items,
      });
    }
  }

  /** Returns what aborts the transaction if a guess of `assume` is wrong. */
  checkStatements(schema: string): Statement[] {
    if (this.#assumed.size === 0) return [];
    const sql = `SELECT ${schema}.expect(NOT EXISTS (
      SELECT FROM unnest($1::text[], $2::text[]) AS assumed (id, value)
      WHERE decode(value, 'base64') IS DISTINCT FROM (SELECT value FROM ${schema}.state WHERE id = assumed.id)))`;
    return [[sql, [...this.#assumed.keys()], [...this.#assumed.values()]]];
  }

  statements(schema: string): Statement[] {
    const writes = [...this.#writes];
    const replaced = writes.flatMap(([id, { key, replacement }]) =>
      replacement ? { id, ...key, ...replacement } : [],
    );
    const items = writes.flatMap(([id, { appended }]) => appended.map((value) => ({ id, value })));
    return [
      ...deleteWhere(
        `${schema}.state_items`,
        "entry",
        replaced.flatMap(({ id }) => (this.#withItems.has(id) ? id : [])),
      ),
      ...deleteWhere(
        `${schema}.state`,
        "id",
        replaced.flatMap(({ id, value }) => (value === undefined ? id : [])),
      ),
      ...upsertState(
        schema,
        replaced.flatMap(({ value, ...key }) => (value === undefined ? [] : { ...key, value })),
      ),
      ...insertStateItems(schema, items),
    ];
  }
}
