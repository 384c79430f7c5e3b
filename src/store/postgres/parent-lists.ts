// A long list of parents is stored once, in `parent_lists`. Artifacts and log entries name it by its key.
import { isLongList, NONE, type StoredArtifact } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import type { Change } from "../change.js";
import { keyOfList, LoadedLists } from "../parent-lists.js";
import { type Base64ArtifactRow, fromBase64Row } from "./base64-rows.js";
import type { Database, Send } from "./database.js";
import type { Statement } from "./pipeline.js";

/** Lists of artifact ids, by key. */
export type ParentLists = ReadonlyMap<string, readonly string[]>;

const loaded = new WeakMap<Database, LoadedLists>();

/** The long lists that a change's rows and log entry name. */
export function longListsOf(change: Change): (readonly string[])[] {
  const { artifacts = NONE, open = NONE, settle = NONE, queue = NONE, during } = change;
  const lists = during ? [during.inputs] : [];
  for (const { parents } of artifacts) lists.push(parents);
  for (const { artifact } of open) lists.push(artifact.parents);
  for (const { artifact } of settle) lists.push(artifact.parents);
  for (const { inputs } of queue) for (const { parents } of inputs) lists.push(parents);
  return [...new Set(lists.filter(isLongList))];
}

/** Selects the keys of those lists that the board has, and keeps them for the next log entry. */
export function keepListsStatement(schema: string, lists: (readonly string[])[]): Statement {
  return [
    `UPDATE ${schema}.parent_lists SET entry = (SELECT position + 1 FROM ${schema}.head)
     WHERE key = ANY ($1) RETURNING key`,
    lists.map(keyOfList),
  ];
}

export function insertParentLists(schema: string, lists: ParentLists | undefined): Statement[] {
  if (!lists?.size) return [];
  return [
    [
      `INSERT INTO ${schema}.parent_lists
       SELECT key, value, (SELECT position FROM ${schema}.head) FROM json_each($1) ON CONFLICT DO NOTHING`,
      Object.fromEntries(lists),
    ],
  ];
}

/** A FROM clause with the lists that neither an artifact nor the log names. */
export const unusedLists = (schema: string) =>
  `${schema}.parent_lists
   WHERE NOT EXISTS (SELECT FROM ${schema}.artifacts WHERE parent_list = key OFFSET 0)
     AND (entry < (SELECT min(position) FROM ${schema}.log)) IS NOT FALSE`;

/**
 * Reads the lists that this process does not hold already. A caller that has a connection passes
 * its `send`.
 */
export async function readLists(
  db: Database,
  keys: readonly (string | null | undefined)[],
  send: Send = db.sendWithRetry,
): Promise<ParentLists> {
  const known = loaded.get(db) ?? new LoadedLists();
  loaded.set(db, known);
  const lists = new Map<string, readonly string[]>();
  const missing: string[] = [];
  for (const key of new Set(keys)) {
    if (!key) continue;
    const list = known.get(key);
    if (list) lists.set(key, list);
    else missing.push(key);
  }
  if (missing.length === 0) return lists;
  const [rows] = await send<[{ key: string; ids: string[] }[]]>([
    `SELECT key, ids FROM ${db.schema}.parent_lists WHERE key = ANY ($1)`,
    missing,
  ]);
  if (rows.length < missing.length) {
    throw new FlockError(
      "store_failed",
      `The parents of an artifact on ${db.connections.boardName} are gone, as happens if it is pruned while it is read. Read again.`,
      { retryable: true },
    );
  }
  for (const { key, ids } of rows) lists.set(key, known.add(key, ids));
  return lists;
}

/** One artifact for each row, in order. Those with the same parents share one array. */
export async function artifactsOf(
  db: Database,
  rows: readonly Base64ArtifactRow[],
  send?: Send,
): Promise<StoredArtifact[]> {
  const keys = rows.map((row) => row.parent_list);
  const lists = await readLists(db, keys, send);
  return rows.map((row) => fromBase64Row(row, lists));
}
