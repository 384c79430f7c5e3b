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
/** One listens, one commits, one takes jobs, and one is left for the lease and for reads. */
const LEAST_CONNECTIONS = 4;
const [SHORTEST_LEASE, LONGEST_LEASE] = [500, 3_600_000];

const refuse = (problem: string) => invalidArgument(`postgresStore(): ${problem}`);

export function toSettings(options: PostgresStoreOptions): Settings {
  // Not shown, here or below: whatever stands in the wrong place may hold a password.
  if (Object.prototype.toString.call(options) !== "[object Object]") {
    throw refuse("it takes an object, such as { connectionString: process.env.DATABASE_URL }.");
  }
  checkOptions(options, KEYS, "postgresStore()");
  const { schema = "flock", publishOnly = false, maxConnections = 10 } = options;
  if (typeof schema !== "string" || !/^(?!pg_)[a-z_][a-z0-9_]{0,44}$/.test(schema)) {
    throw refuse(
      'schema takes up to 45 lower-case letters, digits and "_", and starts with neither a digit nor "pg_".',
    );
  }
  if (typeof publishOnly !== "boolean") {
    throw refuse(`publishOnly must be true or false, not ${show(publishOnly)}.`);
  }
  const leaseMs = toMillis(options.takeOverAfter ?? "15s", "takeOverAfter");
  if (leaseMs < SHORTEST_LEASE || leaseMs > LONGEST_LEASE) {
    throw refuse(`takeOverAfter must be from "500ms" to "1h", not ${show(options.takeOverAfter)}.`);
  }
  return {
    source: sourceOf(options),
    schema,
    publishOnly,
    maxConnections: checkCount(maxConnections, "maxConnections", LEAST_CONNECTIONS),
    leaseMs,
    reconnectMs: toMillis(options.reconnectFor ?? "1m", "reconnectFor"),
  };
}

function sourceOf({ connectionString, pool, maxConnections }: PostgresStoreOptions) {
  if (pool === undefined) return checkUrl(connectionString);
  if ((connectionString ?? maxConnections) !== undefined) {
    throw refuse(
      "a pool has its own address and size. Leave out connectionString and maxConnections.",
    );
  }
  if (typeof pool?.connect !== "function" || typeof pool.totalCount !== "number") {
    throw refuse("pool must be a Pool of the package pg, not a Client or its settings.");
  }
  const { max = Infinity } = (pool as { options?: { max?: number } }).options ?? {};
  if (max < LEAST_CONNECTIONS) {
    throw refuse(`the pool has a max of ${max}, and needs at least ${LEAST_CONNECTIONS}.`);
  }
  return pool;
}

function checkUrl(url: unknown): string {
  if (url === undefined || url === "") {
    throw refuse("give it a connectionString or a pool. Is an environment variable unset?");
  }
  const [, authority, path] =
    (typeof url === "string" && /^postgres(?:ql)?:\/\/([^/?#]*)([^?]*)/.exec(url)) || [];
  // A bare "/", "?" or "#" in a password would make its parts the port and the database, which errors name.
  const cut = path?.includes("@") || (!authority?.includes("@") && /^[^?]*\?[^=]*@/.test(`${url}`));
  if (
    authority !== undefined &&
    !cut &&
    URL.canParse(`postgres://${authority.replace(/@$/, "@-")}`)
  ) {
    return url as string;
  }
  throw refuse(
    "connectionString must be a string like postgres://user:password@host:5432/database. Pass special characters in the password through encodeURIComponent().",
  );
}
