import type { Notification } from "pg";
import type { Member } from "../cluster.js";
import type { Database } from "./database.js";

/**
 * The notification payload that reports a change of members, offers or claims. Every other payload
 * is a log position.
 */
export const MEMBERS_CHANGED = "regrouped";

/** Passes the board's notifications to a member. Its connection keeps the process alive. */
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

  /**
   * Connects unless it is already connected. Never rejects: after a failure the member relies on
   * polling until the next call.
   */
  ensureConnected(): Promise<void> {
    if (this.#stopped) return Promise.resolve();
    this.#connecting ??= this.#connect().catch(() => this.#disconnect());
    return this.#connecting;
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#connecting;
    this.#disconnect();
  }

  async #connect(): Promise<void> {
    const { client, setSocketTimeout, release } = await this.#db.connections.acquire(
      this.#db.socketTimeoutMs,
    );
    this.#release = release;
    client.once("error", () => this.#release === release && this.#disconnect());
    client.on("notification", ({ payload }: Notification) => {
      if (payload === MEMBERS_CHANGED) this.#member.membersChanged();
      else if (Number.isSafeInteger(Number(payload))) this.#member.logReached(Number(payload));
    });
    await client.query(`LISTEN ${this.#db.schema}`);
    setSocketTimeout(Infinity);
  }

  #disconnect(): void {
    this.#release?.(true);
    this.#release = undefined;
    this.#connecting = undefined;
  }
}
