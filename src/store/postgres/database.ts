import PQueue from "p-queue";
import type { PoolClient } from "pg";
import { sleep } from "../../util/alarm.js";
import { isTransient } from "../errors.js";
import type { Connections } from "./connections.js";
import { isLockTimeout, storeError } from "./errors.js";
import type { Settings } from "./options.js";
import { pipeline, preparerFor, type Statement, sql, UNNAMED } from "./pipeline.js";
import { MIGRATIONS } from "./schema.js";

/** Sends statements in one round trip, and resolves to the rows of each. */
export type Send = <Results extends unknown[][] = unknown[][]>(
  ...statements: Statement[]
) => Promise<Results>;

type TransactionKind = "durable" | "non-durable";
type Opening = readonly [Statement, Statement];

const TAKE_LOCK = "pg_advisory_xact_lock(hashtextextended($1, 0))";
const MAX_BACKOFF_MS = 1000;
const MIN_SOCKET_TIMEOUT_MS = 30_000;
/**
 * Four connections are reserved: for notifications, for commits, for claiming runs, and for the
 * lease and the log. Reads share the rest, and always get at least two.
 */
const RESERVED_CONNECTIONS = 4;
const MIN_READ_CONNECTIONS = 2;

export const COMMIT: Statement = ["COMMIT"];

/**
 * Runs SQL on one board's database, with timeouts, and with retries that outlast a restart of the
 * server.
 *
 * - `query` is for a statement that may take long.
 * - `sendWithRetry` is for short statements that need no preparing.
 * - `withPrepared` and `retryPrepared` are for short, frequent transactions.
 * - `withConnection` is for everything else.
 */
export class Database {
  readonly settings: Settings;
  readonly connections: Connections;
  /** The schema's name, quoted. */
  readonly schema: string;
  /** How long a stalled process may keep a transaction open. */
  readonly stallTimeoutMs: number;
  /** How long short work waits for data from the server before its connection is closed. */
  readonly socketTimeoutMs: number;
  /**
   * False until the server has answered once, so that a wrong address fails at once. False again
   * once the store is closing.
   */
  retriesEnabled = false;
  /** The latest transient error of a `query`. */
  #lastOutage: unknown;
  readonly #queryQueue: PQueue;
  readonly #hasOwnSession = new WeakMap<PoolClient, boolean>();
  readonly #bossMajor: number;
  readonly #openings: Partial<Record<TransactionKind, Opening>> = {};

  constructor(settings: Settings, connections: Connections, bossMajor: number) {
    this.#bossMajor = bossMajor;
    this.settings = settings;
    this.connections = connections;
    this.schema = `"${settings.schema}"`;
    this.stallTimeoutMs = Math.ceil(settings.leaseMs / 3);
    this.socketTimeoutMs = Math.max(2 * settings.leaseMs, MIN_SOCKET_TIMEOUT_MS);
    const size = connections.pool.options?.max ?? settings.maxConnections;
    this.#queryQueue = new PQueue({
      concurrency: Math.max(size - RESERVED_CONNECTIONS, MIN_READ_CONNECTIONS),
    });
  }

  /** Makes a `Send` for a connection. Its failures are store errors. */
  sender(client: PoolClient, prepare = UNNAMED): Send {
    return (...statements) =>
      pipeline(client, statements, prepare).catch((thrown) =>
        this.throwStoreError(thrown),
      ) as Promise<never>;
  }

  /**
   * Runs `work` on one connection, without prepared statements. If `socketTimeoutMs` is given, the
   * work fails when the server sends nothing for that long.
   */
  async withConnection<Result>(
    work: (send: Send, client: PoolClient) => Promise<Result>,
    socketTimeoutMs?: number,
  ): Promise<Result> {
    const { client, release } = await this.connections.acquire(socketTimeoutMs);
    try {
      const result = await work(this.sender(client), client);
      release();
      return result;
    } catch (error) {
      release(true);
      if (isLockTimeout(error)) await this.#terminateStalled();
      throw error;
    }
  }

  /**
   * Runs short, frequent work on one connection, with the socket timeout. Its statements are
   * prepared, unless a pooler may hand them to another session.
   */
  withPrepared<Result>(work: (send: Send) => Promise<Result>): Promise<Result> {
    return this.withConnection(
      async (unprepared, client) =>
        work(
          (await this.hasOwnSession(client))
            ? this.sender(client, preparerFor(client))
            : unprepared,
        ),
      this.socketTimeoutMs,
    );
  }

  /**
   * Whether a connection leads straight to one session of the server. A pooler gives itself away by
   * greeting its clients with a process id that it has made up.
   */
  async hasOwnSession(client: PoolClient & { processID?: number }): Promise<boolean> {
    if (!this.#hasOwnSession.has(client)) {
      const [[{ pid }]] = await this.sender(client)<[[{ pid: number }]]>([
        "SELECT pg_backend_pid() AS pid",
      ]);
      this.#hasOwnSession.set(client, pid === client.processID);
    }
    return this.#hasOwnSession.get(client) === true;
  }

  /** Called when the store closes. Turns retries off and shortens the socket timeouts. */
  stopWaiting(): void {
    this.retriesEnabled = false;
    this.connections.shortenTimeouts();
  }

  /** Repeats `work` after a transient error, with backoff, until `reconnectFor` has passed. */
  async retry<Result>(
    work: () => Promise<Result>,
    onRetry?: (error: unknown) => void,
  ): Promise<Result> {
    let deadline: number | undefined;
    for (
      let backoffMs = 10;
      ;
      backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS, this.stallTimeoutMs)
    ) {
      try {
        return await work();
      } catch (error) {
        deadline ??= Date.now() + this.settings.reconnectMs;
        if (!isTransient(error) || !this.retriesEnabled || Date.now() >= deadline) throw error;
        onRetry?.(error);
        await sleep(backoffMs);
      }
    }
  }

  /** `withPrepared` with retries. `work` must be safe to repeat. */
  retryPrepared<Result>(work: (send: Send) => Promise<Result>): Promise<Result> {
    return this.retry(() => this.withPrepared(work));
  }

  /**
   * Sends short statements, unprepared, with the socket timeout and retries. They must be safe to
   * repeat.
   */
  readonly sendWithRetry: Send = (...statements) =>
    this.retry(() => this.withConnection((send) => send(...statements), this.socketTimeoutMs));

  /**
   * Runs one statement with retries and no timeout, and resolves to its rows. Only a limited number
   * run at once, so that connections stay free for commits and the lease.
   */
  async query<Row>(...statement: Statement): Promise<Row[]> {
    const [rows] = await this.retry(() => {
      const outageWhenQueued = this.#lastOutage;
      return this.#queryQueue.add(async () => {
        // If another query failed to reach the server while this one was queued, fail with the same
        // error. Otherwise each queued query would wait for its own connection timeout in turn.
        if (this.#lastOutage !== outageWhenQueued) throw this.#lastOutage;
        return this.withConnection((send) => send<[Row[]]>(statement)).catch((error: unknown) => {
          if (isTransient(error)) this.#lastOutage = error;
          throw error;
        });
      });
    });
    return rows;
  }

  /**
   * Returns the two statements that begin a short transaction. A "non-durable" transaction does not
   * wait for the disk when it commits.
   *
   * The settings force the planner to use indexes, because the tables of unfinished work go from
   * empty to huge faster than their statistics are updated. `application_name` lets other processes
   * find and terminate the transaction if this process stalls.
   */
  begin(kind: TransactionKind): Opening {
    this.#openings[kind] ??= this.#opening(kind);
    return this.#openings[kind];
  }

  #opening(kind: TransactionKind): Opening {
    const settings = {
      application_name: this.#applicationName,
      idle_in_transaction_session_timeout: this.stallTimeoutMs,
      lock_timeout: this.stallTimeoutMs,
      ...(kind === "non-durable" && { synchronous_commit: "off" }),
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
    // A durable transaction checks the format later, when it takes the write lock.
    if (kind === "non-durable") calls.push(this.#formatCheck);
    return [["BEGIN ISOLATION LEVEL READ COMMITTED"], [`SELECT concat(${calls.join()})`]];
  }

  /**
   * The statement that takes the board's write lock, and fails if a newer release has migrated the
   * board. The lock makes `seq` and log positions rise in the order of the commits.
   */
  get writeLock(): Statement {
    return [sql`SELECT ${TAKE_LOCK}, ${this.#formatCheck}`, this.#applicationName];
  }

  /** Takes the write lock without checking the format, which a new schema does not have yet. */
  get migrationLock(): Statement {
    return [`SELECT ${TAKE_LOCK}`, this.#applicationName];
  }

  /**
   * Begins a durable transaction, takes the write lock, sends `statements` and resolves to their
   * rows. The transaction stays open unless the last statement is `COMMIT`.
   */
  async beginLocked<Results extends unknown[][]>(
    send: Send,
    ...statements: Statement[]
  ): Promise<Results> {
    const opening = [...this.begin("durable"), this.writeLock];
    return (await send(...opening, ...statements)).slice(opening.length) as Results;
  }

  throwStoreError(thrown: unknown): never {
    throw storeError(this.connections.boardName, thrown, this.connections.passwords);
  }

  /**
   * Terminates this board's short transactions whose process stalled in the middle of sending or
   * receiving a message. They would keep their locks for ever, because the server's own timeout
   * only detects a stall between two messages.
   */
  async #terminateStalled(): Promise<void> {
    await this.withConnection(
      (send) =>
        send([
          `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
         WHERE application_name = $1 AND datname = current_database() AND usename = current_user
           AND wait_event IN ('ClientRead', 'ClientWrite') AND state_change < now() - $2 * interval '1 ms'`,
          this.#applicationName,
          this.stallTimeoutMs,
        ]),
      this.socketTimeoutMs,
    ).catch(() => {});
  }

  get #formatCheck(): string {
    return `${this.schema}.expect_format(${MIGRATIONS.length}, ${this.#bossMajor})`;
  }

  get #applicationName(): string {
    return `flock-agents ${this.settings.schema}`;
  }
}
