import { randomUUID } from "node:crypto";
// The copy that dist/ imports. A bare "pg" would find the one installed for the peers.
import pg from "../../../node_modules/pg/esm/index.mjs";

/** Starts the tests' throw-away server on loopback, with every commit flushed to disk. */
export async function startServer() {
  const { tsImport } = await import("tsx/esm/api");
  const { startPostgres } = await tsImport("../../postgres/postgres-server.ts", import.meta.url);
  return startPostgres({ durable: true });
}

/** Gives `use` the URL of a new database, and drops it afterwards, so that its vacuuming slows no later sample. */
export async function withDatabase(serverUrl, use) {
  if (!serverUrl) throw new Error("--url takes the URL of a PostgreSQL server.");
  const url = new URL(serverUrl);
  const name = `bench_${randomUUID().replaceAll("-", "")}`;
  url.pathname = name;
  const admin = new pg.Client({ connectionString: serverUrl });
  await admin.connect();
  try {
    await admin.query(`CREATE DATABASE ${name}`);
    return await use(url.href);
  } finally {
    await admin.query(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`).finally(() => admin.end());
  }
}
