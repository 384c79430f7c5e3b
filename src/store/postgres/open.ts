import { badFormat, newerFormat } from "../errors.js";
import { COMMIT, Database, type Send } from "./database.js";
import { Jobs, jobsSchemaOf } from "./jobs.js";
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
  const [own, jobs] = [db.settings.schema, jobsSchemaOf(db)];
  const [tables, [server]] = await send<
    [{ schema: string; name: string }[], [{ encoding: string }]]
  >(
    [
      "SELECT nspname AS schema, relname AS name FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE nspname = ANY ($1)",
      [own, jobs],
    ],
    ["SELECT current_setting('server_encoding') AS encoding"],
  );
  if (server.encoding !== "UTF8" && server.encoding !== "SQL_ASCII") {
    throw badFormat(
      `The board ${board} needs a database that can hold any text, not one in ${server.encoding}. Create it with ENCODING 'UTF8'.`,
    );
  }
  const holds = (schema: string, table?: string) =>
    tables.some((each) => each.schema === schema && each.name === (table ?? each.name));
  for (const [schema, mark] of [
    [own, "flock_format"],
    [jobs, "job"],
  ] as const) {
    if (!holds(schema) || holds(schema, mark)) continue;
    throw badFormat(
      `The schema "${schema}" holds other tables than the board ${board} needs there, and was left untouched. Give postgresStore() another schema.`,
    );
  }
  if (!holds(own)) return 0;
  const [[{ version }]] = await send<[[{ version: number }]]>([
    `SELECT version FROM ${db.schema}.flock_format`,
  ]);
  if (version <= newest) return version;
  throw newerFormat(board, version, newest);
}

function migrate(db: Database, jobs: Jobs, migrations: typeof MIGRATIONS): Promise<void> {
  return db.session(async (send, client) => {
    // Asked again under the lock: another process may have been first.
    const opened = await send(...db.begin("durable"), db.migrationLock, [
      "SELECT FROM pg_namespace WHERE nspname = $1",
      db.settings.schema,
    ]);
    const due = migrations.slice(await formatVersion(db, send, migrations.length));
    if (opened.at(-1)?.length === 0) await send([`CREATE SCHEMA ${db.schema}`]);
    for (const migration of due) {
      await client.query(migration(db.schema, jobs.schema)).catch((thrown) => db.fail(thrown));
    }
    await send([`UPDATE ${db.schema}.flock_format SET version = $1`, migrations.length], COMMIT);
  });
}
