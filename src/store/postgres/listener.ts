import type { Notification } from "pg";
import type { Member } from "../cluster.js";
import type { Database } from "./database.js";

/** The payload of a notification that is not a log position. */
export const REGROUPED = "regrouped";

/** Passes the board's notifications on. Its connection keeps the process alive. */
export class Listener {
  readonly #db: Database;
  readonly #member: Member;
  #release: ((broken: boolean) => void) | undefined;
  #connecting: Promise<void> | undefined;
  #stopped = false;

  constructor(db: Database, member: Member) {
    this.#db = db;
    this.#member = member;
  }

  /** Connects, unless it is connected. A failure is no error: polling covers until the next call. */
  ensure(): Promise<void> {
    if (this.#stopped) return Promise.resolve();
    this.#connecting ??= this.#connect().catch(() => this.#drop());
    return this.#connecting;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#connecting;
    this.#drop();
  }

  async #connect(): Promise<void> {
    const { client, allowSilence, release } = await this.#db.lender.lend(this.#db.silenceMs);
    this.#release = release;
    client.once("error", () => this.#release === release && this.#drop());
    client.on("notification", ({ payload }: Notification) => {
      if (payload === REGROUPED) this.#member.membersChanged();
      else if (Number.isSafeInteger(Number(payload))) this.#member.logReached(Number(payload));
    });
    await client.query(`LISTEN ${this.#db.schema}`);
    allowSilence(Infinity);
  }

  #drop(): void {
    this.#release?.(true);
    this.#release = undefined;
    this.#connecting = undefined;
  }
}
