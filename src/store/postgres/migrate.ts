import { sleep } from "../../util/alarm.js";
import { badFormat, newerFormat } from "../errors.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { type JobQueue, jobsSchemaOf } from "./job-queue.js";
import { LEASE_EXPIRED } from "./offers.js";
import { otherMajorInUse } from "./pg-boss.js";
import type { Migration } from "./schema.js";

/** Long enough for a statement that has begun to reach the write lock. */
const SETTLE_MS = 200;

interface Format {
  /** 0 if the board's schema is empty or missing. */
  readonly version: number;
  /** The major version of the pg-boss that holds the board's jobs. */
  readonly bossMajor?: number;
}

export function isUpToDate(format: Format, migrations: readonly Migration[], bossMajor: number) {
  return format.version === migrations.length && format.bossMajor === bossMajor;
}

/**
 * Reads the board's format. Throws if the format is newer than `newest`, if a schema contains
 * another program's tables, or if the database's encoding cannot store all text.
 */
export async function readFormat(db: Database, send: Send, newest: number): Promise<Format> {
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
  if (!hasTable(own)) return { version: 0 };
  const [[{ version, boss_major = 10 }]] = await send<[[{ version: number; boss_major?: number }]]>(
    [`SELECT * FROM ${db.schema}.flock_format`],
  );
  if (version <= newest) return { version, bossMajor: boss_major };
  throw newerFormat(boardName, version, newest);
}

/**
 * Call before migrating a board of format 1, to let processes of release 0.1 write to format 2. It
 * needs a transaction of its own: a commit that waits for a migration's lock still runs the function
 * as it was before that migration.
 */
export async function admitFirstRelease(db: Database): Promise<void> {
  const { schema } = db;
  await db.sendWithRetry(
    ...db.begin("durable"),
    db.migrationLock,
    [
      `DO $$ BEGIN IF (SELECT version FROM ${schema}.flock_format) = 1 THEN
         CREATE OR REPLACE FUNCTION ${schema}.expect_format(known integer) RETURNS void
           LANGUAGE plpgsql AS 'BEGIN END';
       END IF; END $$`,
    ],
    COMMIT,
  );
  await sleep(SETTLE_MS);
}

/** Brings the board's own schema up to date in one transaction, and makes room for pg-boss's tables. */
export function migrate(
  db: Database,
  jobs: JobQueue,
  migrations: readonly Migration[],
): Promise<void> {
  return db.withConnection(async (send, client) => {
    const run = (sql: string) => client.query(sql).catch((thrown) => db.throwStoreError(thrown));
    const schemas = [db.settings.schema, jobs.schema];
    const results = await send(
      ...db.begin("durable"),
      // Building an index reads a whole table.
      ["SET LOCAL statement_timeout = 0"],
      db.migrationLock,
      ["SELECT nspname AS name FROM pg_namespace WHERE nspname = ANY ($1)", schemas],
    );
    const existing = (results.at(-1) as { name: string }[]).map(({ name }) => name);
    // Read the format again under the lock, because another process may have migrated meanwhile.
    const format = await readFormat(db, send, migrations.length);
    if (isUpToDate(format, migrations, jobs.major)) return void (await send(COMMIT));

    for (const name of schemas) if (!existing.includes(name)) await run(`CREATE SCHEMA "${name}"`);
    for (const migration of migrations.slice(format.version)) await run(migration(db.schema));
    if ((format.bossMajor ?? jobs.major) !== jobs.major) {
      const [live] = await send<[unknown[]]>([
        `SELECT FROM ${db.schema}.members WHERE NOT ${LEASE_EXPIRED}`,
      ]);
      if (live.length > 0)
        throw otherMajorInUse(db.connections.boardName, format.bossMajor as number, jobs.major);
      await run(discardJobsSql(db.schema, jobs.schema));
    }
    if (jobs.major === 10) await run(await jobs.addQueueFunctionSql());
    await send(
      [
        `UPDATE ${db.schema}.flock_format SET version = $1, boss_major = $2`,
        migrations.length,
        jobs.major,
      ],
      COMMIT,
    );
  });
}

/**
 * pg-boss cannot migrate its tables from 10 to 12, nor back. This empties its schema, which the role
 * may lack the right to create again, and marks each queued run as needing a new job.
 */
function discardJobsSql(schema: string, jobs: string): string {
  return `
    DO $$ DECLARE command text; BEGIN
      FOR command IN
        SELECT format('DROP TABLE IF EXISTS %s CASCADE', oid::regclass) FROM pg_class
        WHERE relnamespace = '${jobs}'::regnamespace AND relkind IN ('r', 'p')
        UNION ALL SELECT format('DROP FUNCTION IF EXISTS %s CASCADE', oid::regprocedure) FROM pg_proc
        WHERE pronamespace = '${jobs}'::regnamespace
        UNION ALL SELECT format('DROP TYPE IF EXISTS %s CASCADE', oid::regtype) FROM pg_type
        WHERE typnamespace = '${jobs}'::regnamespace AND typtype = 'e'
      LOOP EXECUTE command; END LOOP;
    END $$;
    DROP FUNCTION IF EXISTS ${schema}.add_queue;
    DELETE FROM ${schema}.members;
    DELETE FROM ${schema}.holds;
    UPDATE ${schema}.runs SET needs_job = true WHERE status = 'queued'`;
}

/** Gives a role what it needs to run the board, which includes no right to change its tables. */
export async function grantUse(db: Database, role: string): Promise<void> {
  const schemas = `${db.schema}, "${jobsSchemaOf(db)}"`;
  const to = `TO "${role.replaceAll('"', '""')}"`;
  await db.sendWithRetry(
    ...db.begin("durable"),
    // Postgres fails one of two grants on the same table that overlap.
    db.migrationLock,
    [`GRANT USAGE ON SCHEMA ${schemas} ${to}`],
    [`GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schemas} ${to}`],
    [`GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA ${schemas} ${to}`],
    COMMIT,
  );
}
