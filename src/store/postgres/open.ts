import { badFormat, newerFormat } from "../errors.js";
import { Connections } from "./connections.js";
import { COMMIT, Database, type Send } from "./database.js";
import { JobQueue, jobsSchemaOf } from "./job-queue.js";
import type { Settings } from "./options.js";
import { MIGRATIONS } from "./schema.js";

/** The database and the job queue of a board that is connected and migrated. */
export interface DatabaseHandles {
  readonly db: Database;
  readonly jobs: JobQueue;
}

/** Connects, and migrates the board to the newest format. Many processes may do so at once. */
export async function open(settings: Settings, migrations = MIGRATIONS): Promise<DatabaseHandles> {
  const db = new Database(settings, await Connections.create(settings));
  try {
    const jobs = await JobQueue.load(db);
    const version = await db.withConnection((send) =>
      readFormatVersion(db, send, migrations.length),
    );
    db.retriesEnabled = true;
    await db.retry(() => jobs.install());
    if (version < migrations.length) await db.retry(() => migrate(db, jobs, migrations));
    return { db, jobs };
  } catch (error) {
    await db.connections.end();
    throw error;
  }
}

/**
 * Reads the board's format version, which is 0 if its schema is empty or missing. Throws if the
 * format is newer than `newest`, if a schema contains another program's tables, or if the
 * database's encoding cannot store all text.
 */
async function readFormatVersion(db: Database, send: Send, newest: number): Promise<number> {
  const { boardName } = db.connections;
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
      `The board ${boardName} needs a database that can hold any text, not one in ${server.encoding}. Create it with ENCODING 'UTF8'.`,
    );
  }
  const hasTable = (schema: string, table?: string) =>
    tables.some((each) => each.schema === schema && each.name === (table ?? each.name));
  for (const [schema, markerTable] of [
    [own, "flock_format"],
    [jobs, "job"],
  ] as const) {
    if (!hasTable(schema) || hasTable(schema, markerTable)) continue;
    throw badFormat(
      `The schema "${schema}" holds other tables than the board ${boardName} needs there, and was left untouched. Give postgresStore() another schema.`,
    );
  }
  if (!hasTable(own)) return 0;
  const [[{ version }]] = await send<[[{ version: number }]]>([
    `SELECT version FROM ${db.schema}.flock_format`,
  ]);
  if (version <= newest) return version;
  throw newerFormat(boardName, version, newest);
}

function migrate(db: Database, jobs: JobQueue, migrations: typeof MIGRATIONS): Promise<void> {
  return db.withConnection(async (send, client) => {
    // Read the version again under the lock, because another process may have migrated meanwhile.
    const results = await send(...db.begin("durable"), db.migrationLock, [
      "SELECT FROM pg_namespace WHERE nspname = $1",
      db.settings.schema,
    ]);
    const pending = migrations.slice(await readFormatVersion(db, send, migrations.length));
    if (results.at(-1)?.length === 0) await send([`CREATE SCHEMA ${db.schema}`]);
    for (const migration of pending) {
      await client
        .query(migration(db.schema, jobs.schema))
        .catch((thrown) => db.throwStoreError(thrown));
    }
    await send([`UPDATE ${db.schema}.flock_format SET version = $1`, migrations.length], COMMIT);
  });
}
