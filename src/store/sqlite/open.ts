import { existsSync, mkdirSync, realpathSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { FlockError } from "../../board/errors.js";
import { Connection } from "./connection.js";
import type { Driver } from "./driver.js";
import { damaged, foreign } from "./errors.js";
import { lockBoard, whenFree } from "./lock.js";
import { formatVersion, MIGRATIONS, migrate } from "./schema.js";

export interface Settings {
  readonly path: string;
  readonly readOnly: boolean;
  readonly durability: "process" | "power";
}

/** A file up to this size is checked whole when opened; damage to a larger one shows when it is read. */
const CHECKED_BYTES = 16 * 1024 * 1024;
const SMALLEST_DATABASE = 512;

/**
 * Opens the board, creating or migrating it if need be. Only SQLite may read the file: closing any
 * other descriptor of it would drop the locks that this process holds.
 */
export async function openBoard(driver: Driver, settings: Settings): Promise<Connection> {
  const { path, readOnly } = settings;
  const size = statSync(path, { throwIfNoEntry: false })?.size;
  if (size === undefined && readOnly) {
    throw new FlockError("not_found", `There is no board at ${path}. Check the path.`);
  }
  if (size === undefined) mkdirSync(dirname(path), { recursive: true });
  else if (size > 0 && size < SMALLEST_DATABASE && statSync(path).isFile()) throw foreign(path);

  // A writable connection folds a leftover log into the file as it closes, even one it refused.
  const hasLog = size !== undefined && existsSync(`${realpathSync(path)}-wal`);
  let db = new Connection(driver, path, readOnly || hasLog);
  try {
    const version = inspect(db);
    if (readOnly) {
      if (version === 0) throw foreign(path);
      return db;
    }
    if (hasLog) {
      const probe = db;
      db = new Connection(driver, path, false);
      probe.close();
    }
    if (version === 0) await whenFree(() => db.pragma("auto_vacuum = INCREMENTAL"));
    await whenFree(() => db.pragma("journal_mode = WAL"));
    tune(db, settings);
    if (version < MIGRATIONS.length) await upgrade(driver, db, version);
    return db;
  } catch (error) {
    db.close();
    throw error;
  }
}

function inspect(db: Connection): number {
  db.exec("BEGIN");
  const version = formatVersion(db);
  const bytes = Number(db.pragma("page_count")) * Number(db.pragma("page_size"));
  const verdict = bytes > CHECKED_BYTES ? "ok" : db.pragma<string>("quick_check(1)");
  if (verdict !== "ok") throw damaged(db.path, String(verdict).split("\n").at(-1) as string);
  db.exec("COMMIT");
  return version;
}

async function upgrade(driver: Driver, db: Connection, version: number): Promise<void> {
  // An owner that runs older code must not have the tables changed under it.
  const lock = version === 0 ? undefined : await lockBoard(driver, db.path);
  try {
    migrate(db);
  } finally {
    lock?.close();
  }
}

export function tune(db: Connection, { durability }: Settings): void {
  db.pragma(`synchronous = ${durability === "power" ? "FULL" : "NORMAL"}`);
  // On macOS a plain fsync leaves the data in the drive's cache.
  db.exec(`PRAGMA checkpoint_fullfsync = ON; PRAGMA fullfsync = ${durability === "power"}`);
  db.pragma("cache_size = -32768");
  db.pragma("wal_autocheckpoint = 2000");
  db.pragma(`journal_size_limit = ${32 * 1024 * 1024}`);
}
