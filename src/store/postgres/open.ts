import { Connections } from "./connections.js";
import { Database } from "./database.js";
import { JobQueue } from "./job-queue.js";
import { admitFirstRelease, isUpToDate, migrate, readFormat } from "./migrate.js";
import type { Settings } from "./options.js";
import { loadBoss } from "./pg-boss.js";
import { MIGRATIONS } from "./schema.js";

/** The database and the job queue of a board that is connected and migrated. */
export interface DatabaseHandles {
  readonly db: Database;
  readonly jobs: JobQueue;
}

/** Connects, and migrates the board to the newest format. Many processes may do so at once. */
export async function open(settings: Settings, migrations = MIGRATIONS): Promise<DatabaseHandles> {
  const boss = await loadBoss();
  const db = new Database(settings, await Connections.create(settings), boss.major);
  const handles = { db, jobs: new JobQueue(db, boss) };
  try {
    const format = await db.withConnection((send) => readFormat(db, send, migrations.length));
    db.retriesEnabled = true;
    if (format.version === 1) await admitFirstRelease(db);
    if (!isUpToDate(format, migrations, boss.major))
      await db.retry(() => migrate(db, handles.jobs, migrations));
    await db.retry(() => handles.jobs.start());
    return handles;
  } catch (error) {
    await release(handles);
    throw error;
  }
}

/** Stops pg-boss, and closes the connections unless their pool belongs to the caller. */
export async function release({ db, jobs }: DatabaseHandles): Promise<void> {
  await jobs.stop();
  await db.connections.end();
}
