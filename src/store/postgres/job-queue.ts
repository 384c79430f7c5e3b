import type { RunRecord } from "../../board/work.js";
import { sleep } from "../../util/alarm.js";
import type { Database, Send } from "./database.js";
import { hashOf } from "./hash.js";
import type { Boss, BossDb, BossPackage } from "./pg-boss.js";
import { ONE_OFF, type Statement } from "./pipeline.js";

/**
 * The job of a queued run. An `urgent` job is for a run that was retried or released, and is
 * fetched before the others.
 */
type NewJob = Pick<RunRecord, "id" | "agent" | "dueAt"> & { readonly urgent?: boolean };

/**
 * About how many jobs of one agent pg-boss gets at a time, because version 10 sorts a whole queue
 * for each fetch. Further runs are marked `needs_job`, and are claimed when the jobs have run out.
 */
export const JOBS_PER_QUEUE = 32;

const MIGRATION_POLL_MS = 200;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
/** Later due times are capped at this date, so that Postgres can parse them. */
const MAX_DUE_AT = Date.UTC(9999, 0);

/**
 * pg-boss 10 fetches the jobs of one transaction in the order of their ids. Run ids are rising
 * UUIDs, so using them as job ids keeps the runs in order.
 */
const jobId = (run: string) => (UUID.test(run) ? run : hashOf(run));
export const jobsSchemaOf = (db: Database) => `${db.settings.schema}_jobs`;
const queueOf = (agent: string) => `agent_${hashOf(agent)}`;

/**
 * One pg-boss queue for each agent, with jobs for its next unclaimed runs. Jobs are added, fetched and
 * deleted inside the store's transactions, through pg-boss's public API.
 */
export class JobQueue {
  readonly schema: string;
  readonly major: BossPackage["major"];
  /** False while a process of release 0.1 is in the cluster, because it finds only runs with jobs. */
  mayDeferJobs = true;
  readonly #db: Database;
  readonly #package: BossPackage;
  #boss: Boss;
  /** The agents whose queue is known to exist. pg-boss 10 drops a job whose queue is missing. */
  readonly #agentsWithQueue = new Set<string>();
  /** pg-boss wraps the errors of its own statements, so the latest is kept here. */
  #lastFailure: unknown;

  constructor(db: Database, installed: BossPackage) {
    this.schema = jobsSchemaOf(db);
    this.major = installed.major;
    this.#db = db;
    this.#package = installed;
    this.#boss = installed.create(this.#ownConnections, this.schema);
  }

  /** Lets pg-boss create or migrate its tables. Their schema must exist. */
  async start(): Promise<void> {
    // After a failed start, pg-boss 10 reports success without trying again.
    await this.stop();
    this.#boss = this.#package.create(this.#ownConnections, this.schema);
    this.#lastFailure = undefined;
    await this.#boss.start().catch((thrown) => {
      throw this.#lastFailure ?? thrown;
    });
    // pg-boss 12 ignores a failure to list its queues, and then refuses every job.
    if (this.major === 12 && this.#lastFailure) throw this.#lastFailure;
  }

  /** Waits for the part of a migration that pg-boss does in the background, which needs the owner's rights. */
  async migrated(): Promise<void> {
    const isOpen = ({ status }: { status: string }) => ["pending", "in_progress"].includes(status);
    while ((await this.#boss.getBamStatus?.())?.some(isOpen)) await sleep(MIGRATION_POLL_MS);
  }

  async stop(): Promise<void> {
    await this.#boss.stop({ graceful: false, close: false }).catch(() => {});
  }

  /**
   * Returns the SQL that defines `add_queue`. In pg-boss 10 a queue is a table, which only the owner
   * of the schema can add. The function runs pg-boss's own statement with the owner's rights.
   */
  async addQueueFunctionSql(): Promise<string> {
    const [text] = await this.#createQueueStatement("any");
    return `CREATE OR REPLACE FUNCTION ${this.#db.schema}.add_queue(text, json) RETURNS void
      LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
      AS $$ BEGIN EXECUTE $call$${text}$call$ USING $1, $2; END $$`;
  }

  /** Creates the queues that these agents lack, on a connection of its own. */
  async ensureQueues(agents: Iterable<string>): Promise<void> {
    for (const agent of agents) {
      if (this.#agentsWithQueue.has(agent)) continue;
      await this.#db.retry(() => this.#createQueue(queueOf(agent)));
      this.#agentsWithQueue.add(agent);
    }
  }

  /** Call when the database has lost commits, which may have created queues. */
  forgetQueues(): void {
    this.#agentsWithQueue.clear();
  }

  /** Returns the statements that delete the jobs of `ended` and then insert the jobs of `added`. */
  replaceJobStatements(ended: readonly NewJob[], added: readonly NewJob[]): Promise<Statement[]> {
    return recordStatements(async (db) => {
      for (const [name, runs] of byQueue(ended)) {
        const ids = runs.map(({ id }) => jobId(id));
        await this.#boss.deleteJob(name, ids, { db });
      }
      for (const [name, runs] of byQueue(added)) {
        const jobs = runs.map(({ id, dueAt, urgent }) => ({
          id: jobId(id),
          name,
          data: { run: id },
          priority: urgent ? 1 : 0,
          startAfter: dueAt === undefined ? undefined : new Date(Math.min(dueAt, MAX_DUE_AT)),
        }));
        await (this.major === 10
          ? this.#boss.insert(jobs, { db })
          : this.#boss.insert(name, jobs, { db }));
      }
    });
  }

  /** Locks an agent's next due jobs, and resolves to the ids of their runs. */
  async fetch(send: Send, agent: string, batchSize: number): Promise<string[]> {
    let sent: Promise<unknown[][]> | undefined;
    const db = toBossDb(([text, ...values]) => {
      // pg-boss 12 writes the batch size into its SQL, which is therefore not worth preparing.
      sent = send([this.major === 10 ? text : ONE_OFF + text, ...values]);
      return sent;
    });
    const jobs = await this.#boss.fetch(queueOf(agent), { batchSize, db });
    // pg-boss 10 swallows a failed query and returns no jobs. Awaiting the query rethrows its error.
    await sent;
    return jobs.map(({ data }) => data.run);
  }

  async #createQueue(name: string): Promise<void> {
    if (this.major === 12) return this.#boss.createQueue(name);
    const db = this.#db;
    const [, ...values] = await this.#createQueueStatement(name);
    await db.withPrepared((send) =>
      db.beginLocked(send, [`SELECT ${db.schema}.add_queue($1, $2)`, ...values], ["COMMIT"]),
    );
  }

  async #createQueueStatement(name: string): Promise<Statement> {
    const [statement] = await recordStatements((db) =>
      this.#package.create(db, this.schema).createQueue(name),
    );
    return statement as Statement;
  }

  /** For what pg-boss sends outside the store's transactions. One text may hold many statements. */
  readonly #ownConnections: BossDb = {
    executeSql: (text, values) =>
      this.#db
        .withConnection(async (_, client) => {
          // The schema exists, and even with IF NOT EXISTS this would need CREATE on the database.
          const sql = text.replace(`CREATE SCHEMA IF NOT EXISTS ${this.schema}`, "");
          const result = await client
            .query(sql, values)
            .catch((thrown) => this.#db.throwStoreError(thrown));
          return { rows: [result].flat().flatMap(({ rows }) => rows) };
        })
        .catch((error: unknown) => {
          if (!/already exists/.test(`${error}`)) this.#lastFailure = error;
          throw error;
        }),
  };
}

function byQueue(runs: readonly NewJob[]): Map<string, NewJob[]> {
  const agents = [...new Set(runs.map(({ agent }) => agent))];
  return new Map(agents.map((name) => [queueOf(name), runs.filter(({ agent }) => agent === name)]));
}

/** Adapts a function that sends one statement to the database interface of pg-boss. */
function toBossDb(send: (statement: Statement) => Promise<unknown[][]>): BossDb {
  return {
    executeSql: async (text, values = []) => ({ rows: (await send([text, ...values]))[0] ?? [] }),
  };
}

/**
 * Records the statements that pg-boss would send, so that they can share a round trip with the rest
 * of a commit. Each is answered with one empty row, because pg-boss reads a count from some.
 */
async function recordStatements(work: (db: BossDb) => Promise<void>): Promise<Statement[]> {
  const statements: Statement[] = [];
  await work(
    toBossDb(async (statement) => {
      statements.push(statement);
      return [[{}]];
    }),
  );
  return statements;
}
