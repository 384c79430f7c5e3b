import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { rename, rm } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { isRoot, loadEmbeddedPostgres } from "./postgres-package.js";
import { startPooler } from "./postgres-pooler.js";

export const PASSWORD = "correct-horse";

/** A loopback port that was free a moment ago. */
export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

/**
 * Starts a real PostgreSQL. Unless it is `durable` it skips disk syncs, which only a power cut would
 * show. With a pool mode in the variable PGBOUNCER, `connectionString` leads through PgBouncer.
 */
export async function startPostgres({ durable = false } = {}) {
  const port = await freePort();
  // Directly under the temporary folder, where the postgres user can create it when tests run as root.
  const databaseDir = join(tmpdir(), `flock-postgres-${randomUUID()}`);
  const settings = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    `fsync=${durable ? "on" : "off"}`,
  ];
  const spare = `${databaseDir}-package`;
  const { default: EmbeddedPostgres } = await loadEmbeddedPostgres(spare);
  const server = new EmbeddedPostgres({
    databaseDir,
    port,
    password: PASSWORD,
    createPostgresUser: isRoot,
    // npm may have skipped the install script that makes these links.
    autoRehydrateSymlinks: true,
    initdbFlags: ["--encoding=UTF8", "--no-sync"],
    postgresFlags: settings.flatMap((setting) => ["-c", setting]),
    onLog() {},
  });
  // On a new machine, two test files may create the user or the links at the same moment.
  await server.initialise().catch(() => sleep(2000).then(() => server.initialise()));
  await server.start();
  const urlAt = (at: number) => `postgres://postgres:${PASSWORD}@127.0.0.1:${at}/postgres`;
  const mode = process.env.PGBOUNCER;
  const entry = mode ? await freePort() : port;
  const pooler = mode
    ? await startPooler({ port: entry, serverPort: port, password: PASSWORD, mode })
    : undefined;
  const copy = `${databaseDir}-copy`;
  async function restart(whileDown?: () => unknown) {
    await server.stop();
    await whileDown?.();
    await server.start();
  }
  return {
    /** The port of `connectionString`. */
    port: entry,
    connectionString: urlAt(entry),
    directConnectionString: urlAt(port),
    async sql(text: string, values?: unknown[]) {
      const client = new pg.Client({ connectionString: urlAt(port) }).on("error", () => {});
      await client.connect();
      return (await client.query(text, values).finally(() => client.end())).rows;
    },
    restart,
    /** Copies the database, as a replica that then falls behind. The returned function fails over to it. */
    async replicate() {
      await restart(() => execFileSync("cp", ["-a", databaseDir, copy]));
      return () =>
        restart(() => rm(databaseDir, { recursive: true }).then(() => rename(copy, databaseDir)));
    },
    async stop() {
      await pooler?.stop();
      await server.stop();
      for (const folder of [databaseDir, spare, copy])
        await rm(folder, { recursive: true, force: true });
    },
  };
}

export type Postgres = Awaited<ReturnType<typeof startPostgres>>;
