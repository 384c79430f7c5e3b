import { realpathSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { FlockError } from "../../board/errors.js";
import { Connection } from "./connection.js";
import type { Driver } from "./driver.js";

const TRIES = 12;
const PAUSE_MS = 25;

/**
 * Becomes the board's only writer, until the connection it returns is closed. The lock is an open
 * transaction on an empty file beside the board, so the system lifts it however the process ends.
 */
export async function lockBoard(driver: Driver, path: string): Promise<Connection> {
  const lock = new Connection(driver, `${realpathSync(path)}-lock`, false);
  try {
    lock.exec("PRAGMA busy_timeout = 0");
    await whenFree(() => {
      lock.pragma("journal_mode = MEMORY");
      lock.beginWrite();
    });
    return lock;
  } catch (error) {
    lock.close();
    throw isLocked(error) ? alreadyOwned(path) : error;
  }
}

/** Tries for a moment: a killed owner takes that long to go, and so does a racing first start. */
export async function whenFree(attempt: () => void): Promise<void> {
  for (let tried = 1; ; tried++) {
    try {
      return attempt();
    } catch (error) {
      if (!isLocked(error) || tried === TRIES) throw error;
      await sleep(PAUSE_MS);
    }
  }
}

export function isLocked(error: unknown): boolean {
  return error instanceof FlockError && error.code === "store_locked";
}

export function alreadyOwned(path: string): FlockError {
  return new FlockError(
    "store_locked",
    `Another flock, in this or another process, runs agents on ${path}. Close it first, read with sqliteStore(path, { readOnly: true }), or share the work through postgresStore().`,
  );
}
