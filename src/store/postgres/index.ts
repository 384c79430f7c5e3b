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
 * Early releases of pg-boss 12 keep a process alive until its store is closed, even if it has only read.
 *
 * It fails with `store_format`, and changes nothing, if the board has a newer format, if one of its two
 * schemas holds other tables, or if the database's encoding cannot hold all text.
 *
 * Rarer rules of a shared board:
 *
 * - The log holds payloads. It is trimmed after 20 times `takeOverAfter`, or twice `reconnectFor` if
 *   that is longer, and after a day at most.
 * - Chunks are written to the log, at most every 40 ms, only while another process streams or follows
 *   their run. A chunk that a payload could not hold, such as a function, is left out with a warning.
 * - The budget of a `run()` costs one more transaction for each run, and two for each model call. If
 *   the caller's process ends, it still caps the work, until you retry one of its dead letters. If a
 *   process dies during a model call, the call is charged what it had reserved.
 * - A loop that branches can pass `maxAgentIterations` by up to that many runs for each further process.
 * - `idle` and `onIdle` mean that this process has nothing to do, and that no run is queued anywhere.
 * - An agent's leader is the first process to ask, and for a scheduled agent one that has called
 *   `start()`. A process with more of its subscriptions, or newer types, takes the lead. If each of two
 *   has a subscription that the other lacks, they take turns.
 * - When a scheduling hook defers an artifact on its way to a gate, other processes list it as waiting
 *   in that gate. What still waits in a gate when its last instance goes is kept as `"stranded"`.
 * - A subscription gets nothing while its agent runs only in instances that lack it.
 * - `removeAgent` leaves the agent and its work to the other instances. The last one drops the work.
 * - An instance that meets a newer payload during a run, as in its context, puts the run back in the
 *   queue, which uses up no retry. The run fails once one instance has put it back 20 times.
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
