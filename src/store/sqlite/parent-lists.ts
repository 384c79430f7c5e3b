// A long list of parents is stored once, however many artifacts have it, and a trigger removes it with the last of them.
import { keyOfList, LoadedLists } from "../parent-lists.js";
import type { Connection } from "./connection.js";
import { damaged } from "./errors.js";

const loaded = new WeakMap<Connection, LoadedLists>();

/** Stores the parents of the artifact at `seq`, unless the board has that list. Returns the list's key. */
export function insertParentList(db: Connection, seq: number, parents: readonly string[]): string {
  const key = keyOfList(parents);
  if (!db.get("SELECT 1 FROM parent_lists WHERE key = ?", key))
    db.run("INSERT INTO parent_lists VALUES (?, ?)", key, JSON.stringify(parents));
  db.run("INSERT INTO parent_list_uses VALUES (?, ?)", seq, key);
  return key;
}

/** Artifacts with one list share one array, also across queries. */
export function readParentList(db: Connection, key: string): readonly string[] {
  const lists = loaded.get(db) ?? new LoadedLists();
  loaded.set(db, lists);
  const known = lists.get(key);
  if (known) return known;
  const json = db.value<string>("SELECT ids FROM parent_lists WHERE key = ?", key);
  if (json === undefined) throw damaged(db.path, "an artifact's list of parents is missing");
  return lists.add(key, JSON.parse(json));
}
