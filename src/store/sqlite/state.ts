// An entry of state is a row of `state`. Items appended to a list are rows of `state_items`, until the list is next replaced.
import type { StateKey, StateWrite } from "../change.js";
import { decode, type Encoded, encode } from "../codec.js";
import { escapeText } from "../rows.js";
import { type StagedState, stageState, withAppended } from "../staged-state.js";
import type { Connection } from "./connection.js";

const ENTRY = "FROM state WHERE scope = ? AND owner = ? AND key = ?";
const valuesOf = ({ scope, owner, key }: StateKey) => [scope, owner, escapeText(key)];

export interface StateRow {
  readonly position: number;
  readonly value: Encoded;
}

export function readState(db: Connection, key: StateKey): unknown {
  const row = db.get<StateRow>(`SELECT position, value ${ENTRY}`, ...valuesOf(key));
  return row && valueOfRow(db, row);
}

export function valueOfRow(db: Connection, row: StateRow): unknown {
  const value = decode(row.value);
  // A read-only store may have a file of version 1, which has no items.
  if (!Array.isArray(value) || db.pragma("user_version") === 1) return value;
  const sql = "SELECT value FROM state_items WHERE entry = ? ORDER BY position";
  const items = db.all<{ value: Encoded }>(sql, row.position);
  return withAppended(
    value,
    items.map((item) => decode(item.value)),
  );
}

export function stageWrites(db: Connection, writes: readonly StateWrite[]): Iterable<StagedState> {
  const anyItem = `SELECT 1 FROM state_items WHERE entry = (SELECT position ${ENTRY}) LIMIT 1`;
  return stageState(writes, {
    read: (key) => readState(db, key),
    isList: (key) => db.get(anyItem, ...valuesOf(key)) !== undefined,
  });
}

export function writeStaged(db: Connection, { key, replacement, appended }: StagedState): void {
  if (replacement) putState(db, key, replacement.value);
  for (const item of appended)
    db.run(
      `INSERT INTO state_items SELECT NULL, position, ? ${ENTRY}`,
      encode(item),
      ...valuesOf(key),
    );
}

/** `undefined` deletes. */
export function putState(db: Connection, key: StateKey, value: unknown): void {
  const where = valuesOf(key);
  db.run(`DELETE FROM state_items WHERE entry = (SELECT position ${ENTRY})`, ...where);
  if (value === undefined) {
    db.run(`DELETE ${ENTRY}`, ...where);
  } else {
    db.run(
      "INSERT INTO state VALUES (NULL, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value",
      ...where,
      encode(value),
    );
  }
}
