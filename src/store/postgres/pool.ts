import type { Pool, PoolConfig } from "pg";
import { importOptional } from "../../board/import-optional.js";
import type { Settings } from "./options.js";

export const PACKAGES = "pg pg-boss@10";

/** A pool, and what errors may and may not say about it. */
export interface Connections {
  readonly pool: Pool;
  /** The schema, host and database. */
  readonly board: string;
  readonly passwords: readonly string[];
  end(): Promise<void>;
}

export async function connectionsFor(settings: Settings): Promise<Connections> {
  const { source, schema, maxConnections } = settings;
  const pool =
    typeof source === "string" ? await newPool(source, maxConnections) : (source as Pool);
  // An idle connection that breaks is simply replaced, but without a listener it would end the process.
  const ignore = () => {};
  pool.on("error", ignore);
  const { address, passwords } = partsOf(pool.options ?? {});
  return {
    pool,
    board: `"${schema}"${address && ` at ${address}`}`,
    passwords,
    async end() {
      if (pool === source) pool.off("error", ignore);
      else await pool.end();
    },
  };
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

function partsOf({ connectionString = "", host, port, database, password }: PoolConfig) {
  const url = URL.canParse(connectionString) ? new URL(connectionString) : undefined;
  const inUrl = new URLSearchParams(`p=${url?.password.replaceAll("+", "%2B") ?? ""}`).get("p");
  const passwords = [password, url?.password, inUrl, url?.searchParams.get("password")];
  const address = url
    ? url.host + url.pathname
    : host && `${host}:${port ?? 5432}/${database ?? ""}`;
  return {
    // With an "@" in it, a password was cut in the wrong place.
    address: address && !address.includes("@") ? address : "",
    passwords: passwords.filter((each): each is string => typeof each === "string" && each !== ""),
  };
}
