import { resolve } from "node:path";
import { checkOneOf, checkOptions, checkPath, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { Store } from "../store.js";
import { sqliteBackend } from "./backend.js";

/** Options of {@link sqliteStore}. */
export interface SqliteStoreOptions {
  /** Opens an existing board for reading only, also while another process runs agents on it. */
  readOnly?: boolean;
  /**
   * What an acknowledged commit survives. `"process"`, the default: any crash or kill of the
   * process. `"power"`: also a power cut or a crash of the system, for a disk sync in each transaction.
   */
  durability?: "process" | "power";
}

/**
 * A board in one SQLite file, which outlives the process with all its unfinished work. The file
 * and its folder are created on first use.
 *
 * @example
 * const flock = new Flock({ store: sqliteStore(".flock/board.db") });
 */
export function sqliteStore(path: string, options: SqliteStoreOptions = {}): Store {
  if (typeof path !== "string" || path === "" || path.includes("\0")) {
    throw invalidArgument(
      `sqliteStore() takes the path of a file, such as ".flock/board.db", not ${show(path)}.`,
    );
  }
  checkPath(path, "sqliteStore()");
  if (path === ":memory:") {
    throw invalidArgument(
      "sqliteStore() needs a file. For a board in memory, leave out the store option.",
    );
  }
  checkOptions(options, ["readOnly", "durability"], "sqliteStore()");
  const { readOnly = false, durability = "process" } = options;
  if (typeof readOnly !== "boolean") {
    throw invalidArgument(`sqliteStore(): readOnly must be true or false, not ${show(readOnly)}.`);
  }
  checkOneOf(durability, ["process", "power"], "sqliteStore(): durability");
  return new Store(sqliteBackend({ path: resolve(path), readOnly, durability }));
}
