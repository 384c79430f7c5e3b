import { MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { scratchPaths } from "../store/scratch.js";

export const newPath = scratchPaths();

export const STORES = [
  ["in memory", () => new MemoryStore()],
  ["on SQLite", () => sqliteStore(newPath())],
] as const;

/** Counts the rows that one of the backend's queries returns from now on. */
export function countRows(store, method) {
  const count = { rows: 0 };
  const read = store.backend[method];
  store.backend[method] = async (query) => {
    const rows = await read(query);
    count.rows += rows.length;
    return rows;
  };
  return count;
}
