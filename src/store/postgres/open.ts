import { COMMIT, Database, type Send } from "./database.js";
import { badFormat } from "./errors.js";
import { Jobs } from "./jobs.js";
import type { Settings } from "./options.js";
import { connectionsFor } from "./pool.js";
import { MIGRATIONS } from "./schema.js";

/** A board that is ready for use. */
export interface Board {
  readonly db: Database;
  readonly jobs: Jobs;
}

/** Connects, and brings the board to the newest format. Any number of processes may do so at once. */
export async function open(settings: Settings, migrations = MIGRATIONS): Promise<Board> {
  const db = new Database(settings, await connectionsFor(settings));
  try {
    const jobs = await Jobs.load(db);
    const version = await db.session((send) => formatVersion(db, send, migrations.length));
    db.patient = true;
    await db.persist(() => jobs.install());
    if (version < migrations.length) await db.persist(() => migrate(db, jobs, migrations));
    return { db, jobs };
  } catch (error) {
    await db.connections.end();
    throw error;
  }
}

/** 0 for an empty schema or none. Refuses a foreign or newer one. */
async function formatVersion(db: Database, send: Send, newest: number): Promise<number> {
  const { board } = db.connections;
  const [tables, [server]] = await send<[{ name: string }[], [{ encoding: string }]]>(
    [
      "SELECT relname AS name FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE nspname = $1",
      db.settings.schema,
    ],
    ["SELECT current_setting('server_encoding') AS encoding"],
  );
  if (server.encoding !== "UTF8" && server.encoding !== "SQL_ASCII") {
    throw badFormat(
      `The board ${board} needs a database that can hold any text, not one in ${server.encoding}. Create it with ENCODING 'UTF8'.`,
    );
  }
  if (tables.length === 0) return 0;
  if (!tables.some(({ name }) => name === "flock_format")) {
    throw badFormat(
      `The schema ${board} holds other tables than a flock-agents board, and was left untouched. Give postgresStore() another schema.`,
    );
  }
  const [[{ version }]] = await send<[[{ version: number }]]>([
    `SELECT version FROM ${db.schema}.flock_format`,
  ]);
  if (version <= newest) return version;
  throw badFormat(
    `The board ${board} has format version ${version}, newer than the ${newest} this release reads, and was left untouched. Upgrade flock-agents.`,
  );
}

function migrate(db: Database, jobs: Jobs, migrations: typeof MIGRATIONS): Promise<void> {
  return db.session(async (send, client) => {
    // Asked again under the lock: another process may have been first.
    const [existing] = await db.locked<[unknown[]]>(send, [
      "SELECT FROM pg_namespace WHERE nspname = $1",
      db.settings.schema,
    ]);
    const due = migrations.slice(await formatVersion(db, send, migrations.length));
    if (existing.length === 0) await send([`CREATE SCHEMA ${db.schema}`]);
    for (const migration of due) {
      await client.query(migration(db.schema, jobs.schema)).catch((thrown) => db.fail(thrown));
    }
    await send([`UPDATE ${db.schema}.flock_format SET version = $1`, migrations.length], COMMIT);
  });
}
