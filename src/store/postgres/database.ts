import { createHash } from "node:crypto";
import type { PoolClient } from "pg";
import { setAlarm, sleep } from "../../board/alarm.js";
import { mayPass, storeError, wasBlocked } from "./errors.js";
import type { Settings } from "./options.js";
import { type Naming, pipeline, type Statement, UNNAMED } from "./pipeline.js";
import type { Connections } from "./pool.js";

/** Sends statements in one round trip, and resolves to the rows of each. */
export type Send = <Results extends unknown[][] = unknown[][]>(
  ...statements: Statement[]
) => Promise<Results>;

/** Kept with the connection, since two stores may share a pool. */
const PREPARED = Symbol.for("flock-agents.prepared");
const LONGEST_PAUSE = 1000;
const LEAST_TIMEOUT = 30_000;
const LAST_WAIT = 5000;

export const COMMIT: Statement = ["COMMIT"];

export const hashOf = (text: string) =>
  createHash("sha256").update(text).digest("hex").slice(0, 32);

/** The connections to one board, and the patience to outlast a restart of its server. */
export class Database {
  readonly settings: Settings;
  readonly connections: Connections;
  /** The schema's name, quoted. */
  readonly schema: string;
  /** How long a stalled process may keep a transaction open. */
  readonly stallMs: number;
  /** Off until the server has answered once, so that a wrong address fails at once. */
  patient = false;
  #hurried = false;
  readonly #underWay = new Set<() => void>();
  readonly #names = new Map<string, string>();

  constructor(settings: Settings, connections: Connections) {
    this.settings = settings;
    this.connections = connections;
    this.schema = `"${settings.schema}"`;
    this.stallMs = Math.ceil(settings.leaseMs / 3);
  }

  /** Lends a connection until `release`. One that has failed, or may be in a transaction, must go as `broken`. */
  async connect(): Promise<{ client: PoolClient; release(broken?: boolean): void }> {
    const client = await this.connections.pool.connect().catch((thrown) => this.fail(thrown));
    const ignore = () => {};
    client.on("error", ignore);
    let released = false;
    return {
      client,
      release(broken) {
        if (released) return;
        released = true;
        client.release(broken);
        if (!broken) client.off("error", ignore);
      },
    };
  }

  sender(client: PoolClient, naming = UNNAMED): Send {
    return (...statements) =>
      pipeline(client, statements, naming).catch((thrown) => this.fail(thrown)) as Promise<never>;
  }

  /** Work on one connection, planned anew each time and with no limit on how long it takes. */
  async session<Result>(
    work: (send: Send, client: PoolClient) => Promise<Result>,
  ): Promise<Result> {
    const { client, release } = await this.connect();
    try {
      const result = await work(this.sender(client), client);
      release();
      return result;
    } catch (error) {
      release(true);
      if (wasBlocked(error)) await this.#endStalled();
      throw error;
    }
  }

  /** Short and frequent work: its statements are prepared, and a connection that has gone silent is given up. */
  brief<Result>(work: (send: Send) => Promise<Result>): Promise<Result> {
    return this.session((_, client) => {
      const cut = () => client.connection.stream.destroy();
      const limit = this.#hurried ? LAST_WAIT : Math.max(2 * this.settings.leaseMs, LEAST_TIMEOUT);
      let cancel = setAlarm(Date.now() + limit, cut, false);
      const hurry = () => {
        cancel();
        cancel = setAlarm(Date.now() + LAST_WAIT, cut, false);
      };
      this.#underWay.add(hurry);
      return work(this.sender(client, this.#namingFor(client))).finally(() => {
        cancel();
        this.#underWay.delete(hurry);
      });
    });
  }

  /** For closing: nothing is repeated any more, and a silent connection is given up soon. */
  hurry(): void {
    this.patient = false;
    this.#hurried = true;
    for (const hurry of this.#underWay) hurry();
    this.#underWay.clear();
  }

  /** Repeats `work` while it fails for a reason that may pass, up to `reconnectFor`. */
  async persist<Result>(work: () => Promise<Result>): Promise<Result> {
    let deadline: number | undefined;
    for (let pause = 10; ; pause = Math.min(2 * pause, LONGEST_PAUSE, this.stallMs)) {
      try {
        return await work();
      } catch (error) {
        deadline ??= Date.now() + this.settings.reconnectMs;
        if (!mayPass(error) || !this.patient || Date.now() >= deadline) throw error;
        await sleep(pause);
      }
    }
  }

  /** `brief` work that does no harm if it is repeated. */
  repeatable<Result>(work: (send: Send) => Promise<Result>): Promise<Result> {
    return this.persist(() => this.brief(work));
  }

  async rows<Row>(...statement: Statement): Promise<Row[]> {
    const [rows] = await this.persist(() => this.session((send) => send<[Row[]]>(statement)));
    return rows;
  }

  /**
   * Opens a short transaction, as two statements. The tables of open work swing between empty and
   * huge faster than statistics follow, so the planner is held to indexes. The `application_name`
   * lets others end the transaction if this process stalls in the middle of a message.
   */
  begin(kind: "durable" | "volatile"): [Statement, Statement] {
    const settings = {
      application_name: this.#label,
      idle_in_transaction_session_timeout: this.stallMs,
      lock_timeout: this.stallMs,
      ...(kind === "volatile" && { synchronous_commit: "off" }),
      plan_cache_mode: "force_generic_plan",
      jit: "off",
      enable_seqscan: "off",
      enable_bitmapscan: "off",
      enable_hashjoin: "off",
      enable_mergejoin: "off",
      enable_sort: "off",
    };
    const calls = Object.entries(settings).map(
      ([name, value]) => `set_config('${name}', '${value}', true)`,
    );
    return [["BEGIN ISOLATION LEVEL READ COMMITTED"], [`SELECT concat(${calls.join()})`]];
  }

  /** Writers take turns under this lock, so that `seq` and the log's positions rise in the order of the commits. */
  get lock(): Statement {
    return ["SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", this.#label];
  }

  /** Opens a transaction under the lock, sends `statements`, and resolves to their rows. */
  async locked<Results extends unknown[][]>(
    send: Send,
    ...statements: Statement[]
  ): Promise<Results> {
    return (await send(...this.begin("durable"), this.lock, ...statements)).slice(3) as Results;
  }

  fail(thrown: unknown): never {
    throw storeError(this.connections.board, thrown, this.connections.passwords);
  }

  /**
   * Ends this board's short transactions whose process stalled while it sent or received, and would
   * keep its locks for ever. The server's own timeout sees only a stall between two messages.
   */
  async #endStalled(): Promise<void> {
    await this.session((send) =>
      send([
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE application_name = $1 AND datname = current_database() AND usename = current_user
           AND wait_event IN ('ClientRead', 'ClientWrite') AND state_change < now() - $2 * interval '1 ms'`,
        this.#label,
        this.stallMs,
      ]),
    ).catch(() => {});
  }

  get #label(): string {
    return `flock-agents ${this.settings.schema}`;
  }

  #namingFor(client: PoolClient & { [PREPARED]?: Set<string> }): Naming {
    client[PREPARED] ??= new Set();
    const prepared = client[PREPARED];
    return (text) => {
      let name = this.#names.get(text);
      if (!name) {
        name = `flock_${hashOf(text)}`;
        this.#names.set(text, name);
      }
      const isNew = !prepared.has(name);
      prepared.add(name);
      return { name, isNew };
    };
  }
}
