import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Notification, PoolClient } from "pg";
import type { Member } from "../cluster.js";
import type { Connections } from "./connections.js";
import type { Database } from "./database.js";

/** The notification payload that reports a change of members, offers or claims. */
export const MEMBERS_CHANGED = "regrouped";
/** The payload that reports a new row in the outbox. Every other payload is a log position. */
export const OUTBOX_FILLED = "outbox";

const POLL_MS = 50;
/** How long a test notification may take, and how long after a failed test the next is made. */
const [PROBE_TIMEOUT_MS, PROBE_AGAIN_MS] = [2000, 300_000];

/** Passes the board's notifications to a member. While there can be none, it polls for the same news. */
export class Listener {
  readonly #db: Database;
  readonly #connections: Connections;
  readonly #member: Member;
  readonly #stop = new AbortController();
  #release: ((broken: boolean) => void) | undefined;
  #connecting: Promise<void> | undefined;
  #polling: Promise<void> | undefined;
  #isListening = false;
  #nextProbe = 0;
  #hasWarned = false;

  /** `connections` is where the connection for `LISTEN` comes from. */
  constructor(db: Database, connections: Connections, member: Member) {
    this.#db = db;
    this.#connections = connections;
    this.#member = member;
  }

  /** Connects unless it is already connected. Never rejects: after a failure it polls until the next call. */
  ensureConnected(): Promise<void> {
    if (this.#stop.signal.aborted || performance.now() < this.#nextProbe) return Promise.resolve();
    this.#connecting ??= this.#connect().catch((error: Error) => {
      this.#disconnect();
      if (this.#connections !== this.#db.connections)
        this.#warnOnce(`its listenConnectionString does not work. ${error.message}`);
    });
    return this.#connecting;
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.#connecting, this.#polling]);
    this.#disconnect();
  }

  async #connect(): Promise<void> {
    const { client, setSocketTimeout, release } = await this.#connections.acquire(
      this.#db.socketTimeoutMs,
    );
    this.#release = release;
    const disconnect = () => this.#release === release && this.#disconnect();
    const listen = async () => {
      await client.query(`LISTEN ${this.#db.schema}`);
      setSocketTimeout(Infinity);
      this.#isListening = this.#release === release;
    };
    client.once("error", disconnect);
    client.on("notification", (notification) => this.#onNotification(notification));
    if (await this.#db.hasOwnSession(client)) return listen();

    // A pooler may or may not pass notifications on. The member polls while that is tested.
    this.#startPolling();
    void this.#probe(client)
      .then((arrived) => (arrived ? listen() : this.#giveUpListening()))
      .catch(disconnect);
  }

  /**
   * Resolves to whether a notification from another connection arrives. It uses a channel of its
   * own, because a pooler in transaction mode leaves the `LISTEN` on a session that others share.
   */
  async #probe(client: PoolClient): Promise<boolean> {
    const [channel, token] = [`${this.#db.settings.schema} probe`, randomUUID()];
    const arrived = new Promise<boolean>((resolve) =>
      client.on("notification", ({ payload }) => payload === token && resolve(true)),
    );
    await client.query(`LISTEN "${channel}"`);
    await this.#send(["SELECT pg_notify($1, $2)", channel, token]);
    const late = sleep(PROBE_TIMEOUT_MS, false, { signal: this.#stop.signal, ref: false });
    const hasArrived = await Promise.race([arrived, late]);
    await client.query(`UNLISTEN "${channel}"`);
    return hasArrived;
  }

  #giveUpListening(): void {
    this.#nextProbe = performance.now() + PROBE_AGAIN_MS;
    this.#disconnect();
    this.#warnOnce(
      "none arrive through its connection, as with a pooler in transaction mode. For less delay and load, give postgresStore() a direct URL as listenConnectionString.",
    );
  }

  #onNotification({ channel, payload }: Notification): void {
    if (channel !== this.#db.settings.schema) return;
    if (payload === MEMBERS_CHANGED) this.#member.membersChanged();
    else if (payload === OUTBOX_FILLED) this.#member.outboxFilled();
    else if (Number.isSafeInteger(Number(payload))) this.#member.logReached(Number(payload));
  }

  #disconnect(): void {
    this.#release?.(true);
    this.#release = undefined;
    this.#connecting = undefined;
    this.#isListening = false;
    this.#startPolling();
  }

  #startPolling(): void {
    this.#polling ??= this.#poll().finally(() => {
      this.#polling = undefined;
    });
  }

  async #poll(): Promise<void> {
    const { schema } = this.#db;
    type News = { position: number; members: string; outbox: boolean };
    let lastMembers: string | undefined;
    while (!this.#isListening && !this.#stop.signal.aborted) {
      try {
        const [[news]] = await this.#send<[[News]]>([
          `SELECT position, EXISTS (SELECT FROM ${schema}.outbox) AS outbox, md5(concat(
             (SELECT max(term) FROM ${schema}.leaders),
             (SELECT string_agg(concat(id, closing, jsonb_path_query_array(offers, '$.subscriptions')), '' ORDER BY id)
              FROM ${schema}.members))) AS members
           FROM ${schema}.head`,
        ]);
        this.#member.logReached(news.position);
        if (news.outbox) this.#member.outboxFilled();
        if (news.members !== (lastMembers ?? news.members)) this.#member.membersChanged();
        lastMembers = news.members;
        await sleep(POLL_MS, undefined, { signal: this.#stop.signal });
      } catch {
        // The member's other work reports an outage.
        await sleep(10 * POLL_MS, undefined, { signal: this.#stop.signal }).catch(() => {});
      }
    }
  }

  readonly #send: Database["sendWithRetry"] = (...statements) =>
    this.#db.withPrepared((send) => send(...statements));

  #warnOnce(reason: string): void {
    if (this.#hasWarned || this.#stop.signal.aborted) return;
    this.#hasWarned = true;
    this.#member.warn(
      `This process polls the board ${this.#db.connections.boardName} in place of getting notifications: ${reason}`,
    );
  }
}
