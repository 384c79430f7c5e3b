import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { isRoot, loadEmbeddedPostgres } from "./postgres-package.js";

export const PASSWORD = "correct-horse";

/** A loopback port that was free a moment ago. */
export async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

/** Starts a real PostgreSQL. Unless it is `durable` it skips disk syncs, which only a power cut would show. */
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
  const connectionString = `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`;
  return {
    port,
    connectionString,
    async sql(text: string, values?: unknown[]) {
      const client = new pg.Client({ connectionString });
      await client.connect();
      return (await client.query(text, values).finally(() => client.end())).rows;
    },
    async restart(whileDown?: () => unknown) {
      await server.stop();
      await whileDown?.();
      await server.start();
    },
    async stop() {
      await server.stop();
      for (const folder of [databaseDir, spare]) await rm(folder, { recursive: true, force: true });
    },
  };
}

export type Postgres = Awaited<ReturnType<typeof startPostgres>>;
