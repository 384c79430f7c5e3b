import { invalidArgument } from "../../board/check.js";
import { Connection } from "./connection.js";
import { type Driver, loadDriver } from "./driver.js";
import { storeError } from "./errors.js";
import { lockBoard } from "./lock.js";
import { openBoard, type Settings, tune } from "./open.js";
import { formatVersion } from "./schema.js";
import { ensureView } from "./view.js";

/** One store's hold on its file: opened on first use, and locked from the first write. */
export class BoardFile {
  readonly #settings: Settings;
  readonly #extra = new Set<Connection>();
  #opened: Promise<{ driver: Driver; db: Connection }> | undefined;
  #lock: Promise<Connection> | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  async readable(): Promise<Connection> {
    return (await this.#open()).db;
  }

  async writable(): Promise<Connection> {
    const { path, readOnly } = this.#settings;
    if (readOnly) {
      throw invalidArgument(
        `${path} was opened with readOnly. Leave that out to run agents or change the board.`,
      );
    }
    const { driver, db } = await this.#open();
    this.#lock ??= lockCurrent(driver, db).catch((error) => {
      this.#lock = undefined;
      throw storeError(path, error);
    });
    await this.#lock;
    return db;
  }

  /** Lets another store write. */
  async unlock(): Promise<void> {
    const lock = this.#lock;
    this.#lock = undefined;
    (await lock?.catch(() => undefined))?.close();
  }

  /** A second connection, for a long transaction. Give it back to `release`. */
  async borrow(purpose: "read" | "write"): Promise<Connection> {
    const { driver } = await this.#open();
    const db = new Connection(driver, this.#settings.path, purpose === "read");
    this.#extra.add(db);
    if (purpose === "write") tune(db, this.#settings);
    return db;
  }

  release(db: Connection): void {
    if (this.#extra.delete(db)) db.close();
  }

  async close(): Promise<void> {
    try {
      for (const db of this.#extra) this.release(db);
      (await this.#opened?.catch(() => undefined))?.db.close();
    } finally {
      await this.unlock();
    }
  }

  /** A failure is not kept: the next use tries again. */
  #open(): Promise<{ driver: Driver; db: Connection }> {
    this.#opened ??= loadDriver()
      .then(async (driver) => ({ driver, db: await openBoard(driver, this.#settings) }))
      .catch((error) => {
        this.#opened = undefined;
        throw storeError(this.#settings.path, error);
      });
    return this.#opened;
  }
}

/** A newer release may have migrated the file since it was opened, but cannot while the lock is held. */
async function lockCurrent(driver: Driver, db: Connection): Promise<Connection> {
  const lock = await lockBoard(driver, db.path);
  try {
    formatVersion(db);
    ensureView(db);
    return lock;
  } catch (error) {
    lock.close();
    throw error;
  }
}
