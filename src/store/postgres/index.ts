import { Store } from "../store.js";
import { postgresBackend } from "./backend.js";
import { type PostgresStoreOptions, toSettings } from "./options.js";

export type { PostgresPool, PostgresStoreOptions } from "./options.js";

/**
 * A board in PostgreSQL. All flocks that use it, in any number of processes, share its work.
 * It connects, and creates its tables, on first use. Needs the packages `pg` and `pg-boss@10`.
 *
 * @example
 * const flock = new Flock({ store: postgresStore({ connectionString: process.env.DATABASE_URL }) });
 */
export function postgresStore(options: PostgresStoreOptions): Store {
  return new Store(postgresBackend(toSettings(options)));
}
