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
   * The sync blocks the main thread. Commits that wait together share a transaction of up to 8 ms,
   * so a busy flock pays little, but a flock with one run at a time pays one sync for each run.
   */
  durability?: "process" | "power";
}

/**
 * A board in one SQLite file, which outlives the process with all its unfinished work. The file
 * and its folder are created on first use. It uses `node:sqlite` on Node 22.13 and later, where
 * Node 22 warns that this is experimental, and otherwise `libsql`. Both read and write the same files.
 *
 * - A flock owns the file from its first `start`, `publish` or `runUntilIdle`. Meanwhile another
 *   store's `prune`, `vacuum` and `importJsonl` fail with `store_locked`. The lock is held on an
 *   empty file whose name ends in `-lock`, and a crash leaves none to clean up.
 * - On Linux and macOS, the owning process loses its locks on a file if it opens and closes that
 *   file itself, as `fs.copyFile` does.
 * - A file that is read-only for a while, or locked by another program, is treated like a full
 *   disk. The flock tries a finished run's commit again four times a second, and `run` and
 *   `runUntilIdle` wait. If the flock closes first, the run stays queued for the next start.
 * - An older file is migrated in one transaction, unless an owner is running on it. With
 *   `readOnly` it is read as it is, and may lack the view `artifacts_json`. A store of an older
 *   release that still has a migrated file open can no longer write.
 * - A file of up to 16 MiB is checked whole when it is opened. In a larger one, damage is reported
 *   when it is reached, and the store then writes no more.
 * - Queries by id, type, producer, `correlationId` and time read only what they need. A query by
 *   tags alone reads the whole board.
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
