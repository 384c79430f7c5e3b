import { checkCount, checkOptions, invalidArgument } from "../../board/check.js";
import { type Duration, toMillis } from "../../board/duration.js";
import { show } from "../../board/errors.js";

/** A `Pool` of the package `pg`. */
export interface PostgresPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

/** Options of `postgresStore`. Give either `connectionString` or `pool`. */
export interface PostgresStoreOptions {
  /** Such as `postgres://user:password@host:5432/database`. */
  connectionString?: string;
  /** Your own pool, of at least 4 connections. It stays open when the store closes. */
  pool?: PostgresPool;
  /** The schema of the board's tables, default `"flock"`. The job queue gets `<schema>_jobs`. */
  schema?: string;
  /** This process publishes, reads and waits, but runs no agent, matcher or timer. */
  publishOnly?: boolean;
  /** The size of the pool made for `connectionString`. Default 10, at least 4. */
  maxConnections?: number;
  /** How long this process may be silent before others take over its work. Default `"15s"`. */
  takeOverAfter?: Duration;
  /** How long a call waits for a database that has gone away, before it rejects. Default `"1m"`. */
  reconnectFor?: Duration;
}

/** The checked options, with defaults filled in. */
export interface Settings {
  readonly source: string | PostgresPool;
  readonly schema: string;
  readonly publishOnly: boolean;
  readonly maxConnections: number;
  readonly leaseMs: number;
  readonly reconnectMs: number;
}

const KEYS = [
  "connectionString",
  "pool",
  "schema",
  "publishOnly",
  "maxConnections",
  "takeOverAfter",
  "reconnectFor",
];
/** One each for notifications, commits and claiming runs, and one for the lease and for reads. */
const MIN_CONNECTIONS = 4;
const [MIN_LEASE_MS, MAX_LEASE_MS] = [500, 3_600_000];

const optionError = (problem: string) => invalidArgument(`postgresStore(): ${problem}`);

export function toSettings(options: PostgresStoreOptions): Settings {
  // These errors never show the options, the connection string, the pool or the schema, because a
  // misplaced value may contain a password.
  if (Object.prototype.toString.call(options) !== "[object Object]") {
    throw optionError(
      "it takes an object, such as { connectionString: process.env.DATABASE_URL }.",
    );
  }
  checkOptions(options, KEYS, "postgresStore()");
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
    source: sourceOf(options),
    schema,
    publishOnly,
    maxConnections: checkCount(maxConnections, "maxConnections", MIN_CONNECTIONS),
    leaseMs,
    reconnectMs: toMillis(options.reconnectFor ?? "1m", "reconnectFor"),
  };
}

function sourceOf({ connectionString, pool, maxConnections }: PostgresStoreOptions) {
  if (pool === undefined) return checkUrl(connectionString);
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

function checkUrl(url: unknown): string {
  if (url === undefined || url === "") {
    throw optionError("give it a connectionString or a pool. Is an environment variable unset?");
  }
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
    "connectionString must be a string like postgres://user:password@host:5432/database. Pass special characters in the password through encodeURIComponent().",
  );
}
