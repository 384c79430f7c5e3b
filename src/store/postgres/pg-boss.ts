import { FlockError } from "../../board/errors.js";
import { importOptional } from "../../board/import-optional.js";
import { PACKAGES } from "./connections.js";

/** How pg-boss sends its SQL. */
export interface BossDb {
  executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export interface BossJob {
  readonly id: string;
  readonly data: { readonly run: string };
  readonly priority: number;
  readonly startAfter: Date | undefined;
}

/** The part of pg-boss's public API that the store uses. `insert` has one form for each major. */
export interface Boss {
  on(event: "error", listener: () => void): unknown;
  start(): Promise<unknown>;
  stop(options: { graceful: boolean; close: boolean }): Promise<void>;
  createQueue(queue: string): Promise<void>;
  /** The index builds that later releases of version 12 do in the background after a migration. */
  getBamStatus?(): Promise<{ status: string }[]>;
  insert(jobs: (BossJob & { name: string })[], options: { db: BossDb }): Promise<unknown>;
  insert(queue: string, jobs: BossJob[], options: { db: BossDb }): Promise<unknown>;
  fetch(queue: string, options: { batchSize: number; db: BossDb }): Promise<BossJob[]>;
  deleteJob(queue: string, ids: string[], options: { db: BossDb }): Promise<unknown>;
}

/** The installed pg-boss. */
export interface BossPackage {
  readonly major: 10 | 12;
  create(db: BossDb, schema: string): Boss;
}

type BossClass = new (options: object) => Boss;

/** A store that has only been read must not keep its process alive. */
const UNREFERENCED_CLOCK = {
  now: () => Date.now(),
  setTimeout: (ring: () => void, millis: number) => setTimeout(ring, millis).unref(),
  setInterval: (ring: () => void, millis: number) => setInterval(ring, millis).unref(),
  clearTimeout: (timer: NodeJS.Timeout) => clearTimeout(timer),
  clearInterval: (timer: NodeJS.Timeout) => clearInterval(timer),
};

/** Leases decide when a job is taken over, so pg-boss expires, retries and schedules nothing. */
const OPTIONS = { supervise: false, schedule: false };
const OPTIONS_SINCE_12 = {
  createSchema: false,
  registerInstance: false,
  openTelemetry: { enabled: false },
  clock: UNREFERENCED_CLOCK,
};

export async function loadBoss(): Promise<BossPackage> {
  const loaded = await importOptional<{ PgBoss?: BossClass; default?: BossClass }>(
    "pg-boss",
    "postgresStore()",
    PACKAGES,
  );
  const major = "PgBoss" in loaded ? 12 : 10;
  const PgBoss = (major === 12 ? loaded.PgBoss : loaded.default) as BossClass;
  return {
    major,
    create(db, schema) {
      const boss = new PgBoss({ db, schema, ...OPTIONS, ...(major === 12 && OPTIONS_SINCE_12) });
      // Its background work is retried by itself, and an unhandled error would end the process.
      boss.on("error", () => {});
      return boss;
    },
  };
}

export function otherMajorInUse(boardName: string, theirs: number, ours: number): FlockError {
  return new FlockError(
    "store_locked",
    `Processes with pg-boss ${theirs} are working on the board ${boardName}, and this one has pg-boss ${ours}. Stop them all and wait for their takeOverAfter, then start this one: no work is lost by that.`,
  );
}
