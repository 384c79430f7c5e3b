import { checkCount, checkOptions, ifGiven, invalidArgument } from "../../board/check.js";
import { type Duration, toMillis } from "../../board/duration.js";
import { show } from "../../board/errors.js";

/** A `Pool` of the package `pg`. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

/** Options of `postgresStore`. Give either `connectionString` or `pool`. */
export interface PostgresStoreOptions {
  /**
   * Such as `postgres://user:password@host:5432/database`. Pass the password through
   * `encodeURIComponent`; no error or log line shows it. A wrong address, password or database
   * rejects the first call at once with `store_failed`.
   */
  connectionString?: string;
  /**
   * Your own pool, of at least 4 connections. It stays open when the store closes. Keep four of its
   * connections free of your own long queries, or the lease may lapse. `pg-native` is not supported.
   */
  pool?: PostgresPool;
  /**
   * A direct URL of the same database, for the one connection that gets notifications. Give it if
   * `connectionString` or `pool` leads to a pooler in transaction mode, or the store has to poll.
   * The store recognises a pooler by itself, and prepares no statements through one.
   */
  listenConnectionString?: string;
  /** The schema of the board's tables, default `"flock"`. The job queue gets `<schema>_jobs`. */
  schema?: string;
  /**
   * This process publishes, reads, waits, cancels and answers, but runs no agent, matcher or timer.
   * If it does not declare the agents, a worker must have started once before it publishes, and
   * `requests()` and `respond()` do not work. Its `run()` then returns `"waiting"` in place of waiting
   * for an embargo, a timed batch or workers that are all down.
   */
  publishOnly?: boolean;
  /**
   * The size of the pool made for `connectionString`. Default 10, at least 4. Four connections are
   * kept for notifications, writes and the lease. Reads share the rest, and always get at least two.
   */
  maxConnections?: number;
  /**
   * The length of this process's lease: how long it may be silent before others take over its work.
   * Default `"15s"`, from `"500ms"` to `"1h"`. If it stalls inside a transaction, that is ended after
   * a third to two thirds of this time, and other commits may wait as long.
   */
  takeOverAfter?: Duration;
  /**
   * How long a call waits for a database that has gone away, before it rejects. Default `"1m"`.
   * A write gives up a silent connection after 30 seconds, or twice `takeOverAfter` if that is longer,
   * and a read when the operating system notices. While a flock closes, any call gives up after 5 seconds.
   */
  reconnectFor?: Duration;
}

/** Options of `migratePostgres`. Give either `connectionString` or `pool`. */
export interface MigratePostgresOptions
  extends Pick<PostgresStoreOptions, "connectionString" | "pool" | "schema"> {
  /**
   * A role to which to grant what it needs to run the board: `USAGE` on both schemas, `SELECT`,
   * `INSERT`, `UPDATE` and `DELETE` on their tables, and `EXECUTE` on their functions. It can then do
   * everything but `vacuum()`, which Postgres skips for it.
   */
  grantTo?: string;
}

/** The checked options, with defaults filled in. */
export interface Settings {
  readonly source: string | PostgresPool;
  readonly listenSource: string | undefined;
  readonly schema: string;
  readonly publishOnly: boolean;
  readonly maxConnections: number;
  readonly leaseMs: number;
  readonly reconnectMs: number;
}

const KEYS = [
  "connectionString",
  "pool",
  "listenConnectionString",
  "schema",
  "publishOnly",
  "maxConnections",
  "takeOverAfter",
  "reconnectFor",
];
/** One each for notifications, commits and claiming runs, and one for the lease and for reads. */
const MIN_CONNECTIONS = 4;
const [MIN_LEASE_MS, MAX_LEASE_MS] = [500, 3_600_000];

type OptionError = (problem: string) => Error;

export function toSettings(
  options: PostgresStoreOptions,
  method = "postgresStore()",
  keys = KEYS,
): Settings {
  const optionError: OptionError = (problem) => invalidArgument(`${method}: ${problem}`);
  // These errors never show the options, the connection string, the pool or the schema, because a
  // misplaced value may contain a password.
  if (Object.prototype.toString.call(options) !== "[object Object]") {
    throw optionError(
      "it takes an object, such as { connectionString: process.env.DATABASE_URL }.",
    );
  }
  checkOptions(options, keys, method);
  const { schema = "flock", publishOnly = false, maxConnections = 10 } = options;
  if (typeof schema !== "string" || !/^(?!pg_)[a-z_][a-z0-9_]{0,44}$/.test(schema)) {
    throw optionError(
      'schema takes up to 45 lower-case letters, digits and "_", and starts with neither a digit nor "pg_".',
    );
  }
  if (typeof publishOnly !== "boolean") {
    throw optionError(`publishOnly must be true or false, not ${show(publishOnly)}.`);
  }
  const leaseMs = toMillis(options.takeOverAfter ?? "15s", "takeOverAfter");
  if (leaseMs < MIN_LEASE_MS || leaseMs > MAX_LEASE_MS) {
    throw optionError(
      `takeOverAfter must be from "500ms" to "1h", not ${show(options.takeOverAfter)}.`,
    );
  }
  return {
    source: sourceOf(options, optionError),
    listenSource: ifGiven(options.listenConnectionString, (url) =>
      checkUrl(url, "listenConnectionString", optionError),
    ),
    schema,
    publishOnly,
    maxConnections: checkCount(maxConnections, "maxConnections", MIN_CONNECTIONS),
    leaseMs,
    reconnectMs: toMillis(options.reconnectFor ?? "1m", "reconnectFor"),
  };
}

function sourceOf(
  { connectionString, pool, maxConnections }: PostgresStoreOptions,
  optionError: OptionError,
) {
  if (pool === undefined) {
    if (connectionString === undefined || connectionString === "")
      throw optionError("give it a connectionString or a pool. Is an environment variable unset?");
    return checkUrl(connectionString, "connectionString", optionError);
  }
  if ((connectionString ?? maxConnections) !== undefined) {
    throw optionError(
      "a pool has its own address and size. Leave out connectionString and maxConnections.",
    );
  }
  if (typeof pool?.connect !== "function" || typeof pool.totalCount !== "number") {
    throw optionError("pool must be a Pool of the package pg, not a Client or its settings.");
  }
  const { max = Infinity } = (pool as { options?: { max?: number } }).options ?? {};
  if (max < MIN_CONNECTIONS) {
    throw optionError(`the pool has a max of ${max}, and needs at least ${MIN_CONNECTIONS}.`);
  }
  return pool;
}

function checkUrl(url: unknown, name: string, optionError: OptionError): string {
  const [, authority, path] =
    (typeof url === "string" && /^postgres(?:ql)?:\/\/([^/?#]*)([^?]*)/.exec(url)) || [];
  // An unescaped "/", "?" or "#" in a password ends the authority early. Parts of the password
  // would then be parsed as the port and the database, and appear in error messages.
  const splitsPassword =
    path?.includes("@") || (!authority?.includes("@") && /^[^?]*\?[^=]*@/.test(`${url}`));
  if (
    authority !== undefined &&
    !splitsPassword &&
    URL.canParse(`postgres://${authority.replace(/@$/, "@-")}`)
  ) {
    return url as string;
  }
  throw optionError(
    `${name} must be a string like postgres://user:password@host:5432/database. Pass special characters in the password through encodeURIComponent().`,
  );
}
