import type PgBoss from "pg-boss";
import { importOptional } from "../../board/import-optional.js";
import type { RunRecord } from "../../board/work.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { hashOf } from "./hash.js";
import type { Statement } from "./pipeline.js";
import { PACKAGES } from "./pool.js";

/** The job of a queued run. An `urgent` one has had its turn before, and goes first. */
type NewJob = Pick<RunRecord, "id" | "agent" | "dueAt"> & { readonly urgent?: boolean };

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const LONG_QUEUE = 100;
const FIT_FOR_MS = 1000;
const LATEST = Date.UTC(9999, 0);

/** Jobs of one transaction are fetched in the order of their ids, and run ids rise. */
const jobId = (run: string) => (UUID.test(run) ? run : hashOf(run));
export const jobsSchemaOf = (db: Database) => `${db.settings.schema}_jobs`;
const queueOf = (agent: string) => `agent_${hashOf(agent)}`;

/**
 * The job queue: one pg-boss queue for each agent, and one job for each queued run. pg-boss is
 * given our transactions to work in, and runs no timers: leases decide when a job is taken over.
 */
export class Jobs {
  readonly schema: string;
  readonly #db: Database;
  readonly #Boss: typeof PgBoss;
  readonly #boss: PgBoss;
  /** Agents whose queue is known to exist. pg-boss passes over a job for any other in silence. */
  readonly #known = new Set<string>();
  readonly #fitUntil = new Map<string, number>();

  static async load(db: Database): Promise<Jobs> {
    const loaded = await importOptional<{ default?: typeof PgBoss }>(
      "pg-boss",
      "postgresStore()",
      PACKAGES,
    );
    return new Jobs(db, loaded.default as typeof PgBoss);
  }

  constructor(db: Database, Boss: typeof PgBoss) {
    this.schema = jobsSchemaOf(db);
    this.#db = db;
    this.#Boss = Boss;
    this.#boss = this.#on(through(() => Promise.reject(new Error("A job needs a transaction."))));
  }

  /** Creates or migrates the queue's own schema. */
  install(): Promise<unknown> {
    return this.#db.session((_, client) => {
      let failure: unknown;
      const executeSql = async (text: string, values: unknown[]) => {
        try {
          return await client.query(text, values);
        } catch (thrown) {
          failure = thrown;
          // pg-boss goes on if another process was first, and leaves its transaction open.
          await client.query("ROLLBACK");
          throw thrown;
        }
      };
      return this.#on({ executeSql })
        .start()
        .catch((thrown) => this.#db.fail(failure ?? thrown));
    });
  }

  /** Sees that these agents have queues, in a transaction of its own. */
  async ensureQueues(agents: Iterable<string>): Promise<void> {
    const lacking = [...new Set(agents)].filter((agent) => !this.#known.has(agent));
    if (lacking.length === 0) return;
    const statements = await this.creating(lacking);
    await this.#db.repeatable((send) => this.#db.locked(send, ...statements, COMMIT));
    for (const agent of lacking) this.#known.add(agent);
  }

  /** The statements that create the queues these agents lack. */
  creating(agents: readonly string[]): Promise<Statement[]> {
    return collect(async (db) => {
      const boss = this.#on(db);
      for (const agent of agents) await boss.createQueue(queueOf(agent));
    });
  }

  /** The statements that delete the jobs of `ended` and then add `added`. */
  replacing(ended: readonly NewJob[], added: readonly NewJob[]): Promise<Statement[]> {
    return collect(async (db) => {
      for (const agent of new Set(ended.map((run) => run.agent))) {
        const ids = ended.filter((run) => run.agent === agent).map(({ id }) => jobId(id));
        // Not deleteJob(): this runs under the board's lock, and a join could be planned badly.
        await db.executeSql(`DELETE FROM ${this.schema}.job WHERE name = $1 AND id = ANY ($2)`, [
          queueOf(agent),
          ids,
        ]);
      }
      const jobs = added.map(({ id, agent, dueAt, urgent }) => ({
        id: jobId(id),
        name: queueOf(agent),
        data: { run: id },
        priority: urgent ? 1 : 0,
        startAfter: dueAt === undefined ? undefined : new Date(Math.min(dueAt, LATEST)),
      }));
      if (jobs.length > 0) await this.#boss.insert(jobs, { db });
    });
  }

  /**
   * Call before fetching. If statistics were taken while a queue was empty, pg-boss's statements are
   * planned to read all of it for each job, and a burst would crawl until autovacuum next came by.
   */
  async keepPlansFit(agent: string, queued: number): Promise<void> {
    if (queued < LONG_QUEUE || Date.now() < (this.#fitUntil.get(agent) ?? 0)) return;
    this.#fitUntil.set(agent, Date.now() + FIT_FOR_MS);
    const [[stale]] = await this.#db.upkeep<[{ name: string }[]]>([
      `SELECT oid::regclass::text AS name FROM ${this.schema}.queue, pg_class
       WHERE queue.name = $1 AND oid = to_regclass($2 || partition_name) AND reltuples < $3`,
      queueOf(agent),
      `${this.schema}.`,
      LONG_QUEUE / 2,
    ]);
    if (stale) await this.#db.upkeep([`ANALYZE (SKIP_LOCKED) ${stale.name}`]);
  }

  /** Locks an agent's next due jobs, and resolves to the ids of their runs. */
  async fetch(send: Send, agent: string, batchSize: number): Promise<string[]> {
    let sent: Promise<unknown[][]> | undefined;
    const db = through((statement) => {
      sent = send(statement);
      return sent;
    });
    const jobs = await this.#boss.fetch<{ run: string }>(queueOf(agent), { batchSize, db });
    // pg-boss answers an error with no jobs.
    await sent;
    return jobs.map(({ data }) => data.run);
  }

  #on(db: PgBoss.Db): PgBoss {
    return new this.#Boss({ db, schema: this.schema, supervise: false, schedule: false });
  }
}

function through(send: (statement: Statement) => Promise<unknown[][]>): PgBoss.Db {
  return {
    executeSql: async (text, values = []) => ({ rows: (await send([text, ...values]))[0] ?? [] }),
  };
}

/** Gathers what pg-boss would send, so that it travels in one round trip with the rest of a commit. */
async function collect(work: (db: PgBoss.Db) => Promise<void>): Promise<Statement[]> {
  const statements: Statement[] = [];
  await work(
    through(async (statement) => {
      statements.push(statement);
      return [];
    }),
  );
  return statements;
}
