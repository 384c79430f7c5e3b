import { checkName, ifGiven } from "../../board/check.js";
import { Store } from "../store.js";
import { postgresBackend } from "./backend.js";
import { grantUse } from "./migrate.js";
import { open, release } from "./open.js";
import { type MigratePostgresOptions, type PostgresStoreOptions, toSettings } from "./options.js";

export type { MigratePostgresOptions, PostgresPool, PostgresStoreOptions } from "./options.js";

/**
 * A board in PostgreSQL. All flocks that use it, in any number of processes, share its work.
 * It connects, and creates its tables, on first use. Needs the packages `pg` and `pg-boss` (10 or 12).
 *
 * @example
 * const flock = new Flock({ store: postgresStore({ connectionString: process.env.DATABASE_URL }) });
 */
export function postgresStore(options: PostgresStoreOptions): Store {
  return new Store(postgresBackend(toSettings(options)));
}

/**
 * Creates or migrates a board's tables, as part of a deploy. Afterwards a role that may only read
 * and write rows can run any agents on the board. It is safe to repeat, and to run beside live processes.
 *
 * @example
 * await migratePostgres({ connectionString: process.env.ADMIN_DATABASE_URL, grantTo: "app" });
 */
export async function migratePostgres(options: MigratePostgresOptions): Promise<void> {
  const keys = ["connectionString", "pool", "schema", "grantTo"];
  const settings = toSettings(options, "migratePostgres()", keys);
  const role = ifGiven(options.grantTo, (name) => checkName(name, "grantTo"));
  const handles = await open(settings);
  try {
    if (role !== undefined) await grantUse(handles.db, role);
    await handles.jobs.migrated();
  } finally {
    await release(handles);
  }
}
