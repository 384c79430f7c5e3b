import type { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import type { Pool, PoolClient, PoolConfig } from "pg";
import { importOptional } from "../../board/import-optional.js";
import { storeError } from "./errors.js";
import type { Settings } from "./options.js";

/** pg-boss 10 is the last that runs on Node 20. */
export const PACKAGES = `pg pg-boss${Number.parseInt(process.versions.node, 10) < 22 ? "@10" : ""}`;

/** The socket timeout of every connection once the store is closing. */
const CLOSING_TIMEOUT_MS = 5000;

/** The calls that meet a broken connection reject. Its `error` event only must not end the process. */
function ignoreErrors(emitter: EventEmitter): void {
  if (!emitter.listeners("error").includes(ignore)) emitter.on("error", ignore);
}

function ignore(): void {}

/** A connection that is checked out of the pool. */
interface AcquiredConnection {
  readonly client: PoolClient;
  /** From now on, closes the connection if the server sends nothing for this long. */
  setSocketTimeout(millis: number): void;
  /**
   * Returns the connection to the pool. Pass `broken` if it has failed or may still be in a
   * transaction, and it is closed instead. Only the first call has an effect.
   */
  release(broken?: boolean): void;
}

/**
 * A pool whose connections have socket timeouts. Without them, the operating system would take
 * minutes to notice that the server is gone.
 */
export class Connections {
  readonly pool: Pool;
  /** How error messages name the board: by its schema, host and database. */
  readonly boardName: string;
  /** The strings to remove from error messages. */
  readonly passwords: readonly string[];
  readonly #ownsPool: boolean;
  readonly #acquired = new Set<AcquiredConnection>();
  #closing = false;
  /** Set when the server times out while the store is closing. No new connection is tried then. */
  #unreachableError: Error | undefined;

  /** Uses the caller's pool, or makes one for the connection string. */
  static async create({
    source,
    schema,
    maxConnections,
  }: Pick<Settings, "source" | "schema" | "maxConnections">): Promise<Connections> {
    return typeof source === "string"
      ? new Connections(await newPool(source, maxConnections), schema, true)
      : new Connections(source as Pool, schema, false);
  }

  private constructor(pool: Pool, schema: string, ownsPool: boolean) {
    const { address, passwords } = addressAndPasswords(pool.options ?? {});
    this.pool = pool;
    this.boardName = `"${schema}"${address && ` at ${address}`}`;
    this.passwords = passwords;
    this.#ownsPool = ownsPool;
    // These stay after `end`, as do the connections that the store has opened in the caller's pool.
    ignoreErrors(pool);
    // A server's last words can come in one read with its greeting, before `connect()` resolves.
    if (!pool.listeners("acquire").includes(ignoreErrors)) pool.on("acquire", ignoreErrors);
  }

  async acquire(socketTimeoutMs = Infinity): Promise<AcquiredConnection> {
    const client = await this.#connect();
    const socket = client.connection.stream as Socket;
    let requestedMs = socketTimeoutMs;
    const onTimeout = () => {
      const error = new Error("the server has stopped answering");
      // A connection without a timeout of its own, such as a long read or the listener, can be
      // quiet while the server is healthy. Its timeout says nothing about the server.
      if (this.#closing && requestedMs !== Infinity) this.#unreachableError = error;
      socket.destroy(error);
    };
    const connection: AcquiredConnection = {
      client,
      setSocketTimeout: (millis) => {
        requestedMs = millis;
        const limit = this.#closing ? CLOSING_TIMEOUT_MS : millis;
        socket.setTimeout(limit === Infinity ? 0 : limit);
      },
      release: (broken) => {
        if (!this.#acquired.delete(connection)) return;
        socket.setTimeout(0).off("timeout", onTimeout);
        client.release(broken);
        // A graceful close waits for the server, which could keep the process alive for ever.
        if (broken) socket.destroy();
      },
    };
    socket.on("timeout", onTimeout);
    this.#acquired.add(connection);
    connection.setSocketTimeout(socketTimeoutMs);
    return connection;
  }

  /** Called when the store closes, so that an unreachable server cannot delay closing for long. */
  shortenTimeouts(): void {
    if (this.#closing) return;
    this.#closing = true;
    for (const { client } of this.#acquired)
      (client.connection.stream as Socket).setTimeout(CLOSING_TIMEOUT_MS);
  }

  /** Closes the pool, unless it belongs to the caller. */
  async end(): Promise<void> {
    if (this.#ownsPool) await this.pool.end();
  }

  async #connect(): Promise<PoolClient> {
    const { pool, boardName, passwords } = this;
    let connecting: Promise<PoolClient>;
    try {
      connecting = this.#unreachableError ? Promise.reject(this.#unreachableError) : pool.connect();
    } catch (thrown) {
      throw storeError(boardName, thrown, passwords, "Check the connection string.");
    }
    return connecting.catch((thrown) => {
      throw storeError(boardName, thrown, passwords);
    });
  }
}

async function newPool(connectionString: string, max: number): Promise<Pool> {
  const pg = await importOptional<{ default: { Pool: typeof Pool } }>(
    "pg",
    "postgresStore()",
    PACKAGES,
  );
  return new pg.default.Pool({
    connectionString,
    max,
    allowExitOnIdle: true,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    connectionTimeoutMillis: 10_000,
    fallback_application_name: "flock-agents",
  });
}

function addressAndPasswords({
  connectionString = "",
  host,
  port,
  database,
  password,
}: PoolConfig) {
  const url = URL.canParse(connectionString) ? new URL(connectionString) : undefined;
  const inUrl = new URLSearchParams(`p=${url?.password.replaceAll("+", "%2B") ?? ""}`).get("p");
  const passwords = [password, url?.password, inUrl, url?.searchParams.get("password")];
  const address = url
    ? url.host + url.pathname
    : host && `${host}:${port ?? 5432}/${database ?? ""}`;
  return {
    // An "@" in the address means that the URL was split inside the password, so the address may
    // contain part of it and is not shown.
    address: address && !address.includes("@") ? address : "",
    passwords: passwords.filter((each): each is string => typeof each === "string" && each !== ""),
  };
}
