import type PgBoss from "pg-boss";
import { importOptional } from "../../board/import-optional.js";
import type { RunRecord } from "../../board/work.js";
import { PACKAGES } from "./connections.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { hashOf } from "./hash.js";
import type { Statement } from "./pipeline.js";

/**
 * The job of a queued run. An `urgent` job is for a run that was retried or released, and is
 * fetched before the others.
 */
type NewJob = Pick<RunRecord, "id" | "agent" | "dueAt"> & { readonly urgent?: boolean };

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const LONG_QUEUE_LENGTH = 100;
const STATISTICS_CHECK_MS = 1000;
/** Later due times are capped at this date, so that Postgres can parse them. */
const MAX_DUE_AT = Date.UTC(9999, 0);

/**
 * pg-boss fetches the jobs of one transaction in the order of their ids. Run ids are rising UUIDs,
 * so using them as job ids keeps the runs in order.
 */
const jobId = (run: string) => (UUID.test(run) ? run : hashOf(run));
export const jobsSchemaOf = (db: Database) => `${db.settings.schema}_jobs`;
const queueOf = (agent: string) => `agent_${hashOf(agent)}`;

/**
 * One pg-boss queue for each agent, with one job for each queued run. pg-boss works inside the
 * store's transactions and runs no timers of its own: leases decide when a job is taken over.
 */
export class JobQueue {
  readonly schema: string;
  readonly #db: Database;
  readonly #Boss: typeof PgBoss;
  readonly #boss: PgBoss;
  /**
   * The agents whose queue is known to exist. pg-boss silently drops a job whose queue is missing.
   */
  readonly #agentsWithQueue = new Set<string>();
  /** For each agent, the earliest time at which its queue's statistics are checked again. */
  readonly #nextStatisticsCheck = new Map<string, number>();

  static async load(db: Database): Promise<JobQueue> {
    const loaded = await importOptional<{ default?: typeof PgBoss }>(
      "pg-boss",
      "postgresStore()",
      PACKAGES,
    );
    return new JobQueue(db, loaded.default as typeof PgBoss);
  }

  constructor(db: Database, Boss: typeof PgBoss) {
    this.schema = jobsSchemaOf(db);
    this.#db = db;
    this.#Boss = Boss;
    this.#boss = this.#bossFor(
      toBossDb(() => Promise.reject(new Error("A job needs a transaction."))),
    );
  }

  /** Creates or migrates pg-boss's schema. */
  install(): Promise<unknown> {
    return this.#db.withConnection((_, client) => {
      let failure: unknown;
      const executeSql = async (text: string, values: unknown[]) => {
        try {
          return await client.query(text, values);
        } catch (thrown) {
          failure = thrown;
          // If another process installed the schema first, pg-boss ignores the error but leaves its
          // transaction open.
          await client.query("ROLLBACK");
          throw thrown;
        }
      };
      return this.#bossFor({ executeSql })
        .start()
        .catch((thrown) => this.#db.throwStoreError(failure ?? thrown));
    });
  }

  /** Creates the queues that these agents lack, in a transaction of its own. */
  async ensureQueues(agents: Iterable<string>): Promise<void> {
    const missing = [...new Set(agents)].filter((agent) => !this.#agentsWithQueue.has(agent));
    if (missing.length === 0) return;
    const statements = await this.createQueueStatements(missing);
    await this.#db.retryPrepared((send) => this.#db.beginLocked(send, ...statements, COMMIT));
    for (const agent of missing) this.#agentsWithQueue.add(agent);
  }

  /** Returns the statements that create these agents' queues, unless they exist. */
  createQueueStatements(agents: readonly string[]): Promise<Statement[]> {
    return recordStatements(async (db) => {
      const boss = this.#bossFor(db);
      for (const agent of agents) await boss.createQueue(queueOf(agent));
    });
  }

  /** Returns the statements that delete the jobs of `ended` and then insert the jobs of `added`. */
  replaceJobStatements(ended: readonly NewJob[], added: readonly NewJob[]): Promise<Statement[]> {
    return recordStatements(async (db) => {
      for (const agent of new Set(ended.map((run) => run.agent))) {
        const ids = ended.filter((run) => run.agent === agent).map(({ id }) => jobId(id));
        // pg-boss's deleteJob() uses a join that can get a slow plan, which would keep the write
        // lock for too long.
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
        startAfter: dueAt === undefined ? undefined : new Date(Math.min(dueAt, MAX_DUE_AT)),
      }));
      if (jobs.length > 0) await this.#boss.insert(jobs, { db });
    });
  }

  /**
   * Updates the statistics of a long queue if they say that it is nearly empty. Call this before
   * `fetch`. With such statistics Postgres scans the whole queue for each job, so a burst of runs
   * would be slow until the next autovacuum.
   */
  async analyzeIfStale(agent: string, queued: number): Promise<void> {
    if (queued < LONG_QUEUE_LENGTH || Date.now() < (this.#nextStatisticsCheck.get(agent) ?? 0))
      return;
    this.#nextStatisticsCheck.set(agent, Date.now() + STATISTICS_CHECK_MS);
    const [[stale]] = await this.#db.sendWithRetry<[{ name: string }[]]>([
      `SELECT oid::regclass::text AS name FROM ${this.schema}.queue, pg_class
       WHERE queue.name = $1 AND oid = to_regclass($2 || partition_name) AND reltuples < $3`,
      queueOf(agent),
      `${this.schema}.`,
      LONG_QUEUE_LENGTH / 2,
    ]);
    if (stale) await this.#db.sendWithRetry([`ANALYZE (SKIP_LOCKED) ${stale.name}`]);
  }

  /** Locks an agent's next due jobs, and resolves to the ids of their runs. */
  async fetch(send: Send, agent: string, batchSize: number): Promise<string[]> {
    let sent: Promise<unknown[][]> | undefined;
    const db = toBossDb((statement) => {
      sent = send(statement);
      return sent;
    });
    const jobs = await this.#boss.fetch<{ run: string }>(queueOf(agent), { batchSize, db });
    // pg-boss swallows a failed query and returns no jobs. Awaiting the query rethrows its error.
    await sent;
    return jobs.map(({ data }) => data.run);
  }

  #bossFor(db: PgBoss.Db): PgBoss {
    return new this.#Boss({ db, schema: this.schema, supervise: false, schedule: false });
  }
}

/** Adapts a function that sends one statement to the database interface of pg-boss. */
function toBossDb(send: (statement: Statement) => Promise<unknown[][]>): PgBoss.Db {
  return {
    executeSql: async (text, values = []) => ({ rows: (await send([text, ...values]))[0] ?? [] }),
  };
}

/**
 * Records the statements that pg-boss would send, so that they can share a round trip with the rest
 * of a commit.
 */
async function recordStatements(work: (db: PgBoss.Db) => Promise<void>): Promise<Statement[]> {
  const statements: Statement[] = [];
  await work(
    toBossDb(async (statement) => {
      statements.push(statement);
      return [];
    }),
  );
  return statements;
}
