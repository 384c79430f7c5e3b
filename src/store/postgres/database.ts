import PQueue from "p-queue";
import type { PoolClient } from "pg";
import { sleep } from "../../util/alarm.js";
import { mayPass } from "../errors.js";
import { storeError, wasBlocked } from "./errors.js";
import { Lender } from "./lender.js";
import type { Settings } from "./options.js";
import { pipeline, type Statement, UNNAMED } from "./pipeline.js";
import type { Connections } from "./pool.js";
import { preparedNames } from "./prepared.js";
import { MIGRATIONS } from "./schema.js";

/** Sends statements in one round trip, and resolves to the rows of each. */
export type Send = <Results extends unknown[][] = unknown[][]>(
  ...statements: Statement[]
) => Promise<Results>;

const TAKE_LOCK = "pg_advisory_xact_lock(hashtextextended($1, 0))";
const LONGEST_PAUSE = 1000;
const LEAST_TIMEOUT = 30_000;
/** Connections that reads leave free: to listen, to commit, to take jobs, and for the lease and the log. */
const RESERVED = 4;
const LEAST_READS = 2;

export const COMMIT: Statement = ["COMMIT"];

/** The connections to one board, and the patience to outlast a restart of its server. */
export class Database {
  readonly settings: Settings;
  readonly connections: Connections;
  readonly lender: Lender;
  /** The schema's name, quoted. */
  readonly schema: string;
  /** How long a stalled process may keep a transaction open. */
  readonly stallMs: number;
  /** How long the server may be silent over work that should be short. */
  readonly silenceMs: number;
  /** Off until the server has answered once, so that a wrong address fails at once. */
  patient = false;
  #outage: unknown;
  readonly #reads: PQueue;
  readonly #namingFor = preparedNames();

  constructor(settings: Settings, connections: Connections) {
    this.settings = settings;
    this.connections = connections;
    this.schema = `"${settings.schema}"`;
    this.stallMs = Math.ceil(settings.leaseMs / 3);
    this.silenceMs = Math.max(2 * settings.leaseMs, LEAST_TIMEOUT);
    this.lender = new Lender(connections);
    const size = connections.pool.options?.max ?? settings.maxConnections;
    this.#reads = new PQueue({ concurrency: Math.max(size - RESERVED, LEAST_READS) });
  }

  sender(client: PoolClient, naming = UNNAMED): Send {
    return (...statements) =>
      pipeline(client, statements, naming).catch((thrown) => this.fail(thrown)) as Promise<never>;
  }

  /** Work on one connection, planned anew each time. The server may be silent for `silenceMs`, or without limit. */
  async session<Result>(
    work: (send: Send, client: PoolClient) => Promise<Result>,
    silenceMs?: number,
  ): Promise<Result> {
    const { client, release } = await this.lender.lend(silenceMs);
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
    return this.session(
      (_, client) => work(this.sender(client, this.#namingFor(client))),
      this.silenceMs,
    );
  }

  /** For closing: nothing is repeated any more, and a silent connection is given up soon. */
  hurry(): void {
    this.patient = false;
    this.lender.hurry();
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

  /** Statements that keep the cluster going: planned anew each time, and repeated if the server goes silent. */
  readonly upkeep: Send = (...statements) =>
    this.persist(() => this.session((send) => send(...statements), this.silenceMs));

  /** A read that may take any time. Reads take turns, so that they leave connections for the lease and for commits. */
  async rows<Row>(...statement: Statement): Promise<Row[]> {
    const [rows] = await this.persist(() => {
      const known = this.#outage;
      return this.#reads.add(async () => {
        // Those in line need not each wait for a server that is away.
        if (this.#outage !== known) throw this.#outage;
        return this.session((send) => send<[Row[]]>(statement)).catch((error: unknown) => {
          if (mayPass(error)) this.#outage = error;
          throw error;
        });
      });
    });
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
    // A durable one checks once it has the lock.
    if (kind === "volatile") calls.push(this.#formatCheck);
    return [["BEGIN ISOLATION LEVEL READ COMMITTED"], [`SELECT concat(${calls.join()})`]];
  }

  /** Writers take turns under this lock, so that `seq` and the log's positions rise in the order of the commits. */
  get lock(): Statement {
    return [`SELECT ${TAKE_LOCK}, ${this.#formatCheck}`, this.#label];
  }

  /** The same lock, whatever the board's format. */
  get migrationLock(): Statement {
    return [`SELECT ${TAKE_LOCK}`, this.#label];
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
    await this.session(
      (send) =>
        send([
          `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE application_name = $1 AND datname = current_database() AND usename = current_user
           AND wait_event IN ('ClientRead', 'ClientWrite') AND state_change < now() - $2 * interval '1 ms'`,
          this.#label,
          this.stallMs,
        ]),
      this.silenceMs,
    ).catch(() => {});
  }

  get #formatCheck(): string {
    return `${this.schema}.expect_format(${MIGRATIONS.length})`;
  }

  get #label(): string {
    return `flock-agents ${this.settings.schema}`;
  }
}
