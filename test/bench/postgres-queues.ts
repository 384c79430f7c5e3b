// Compares the two job queues on what the store asks of one: jobs added inside a transaction,
// then worked off by 32 slots that lock no job they cannot start.
import { Logger, runMigrations, runTaskList } from "graphile-worker";
import pg from "pg";
import PgBoss from "pg-boss";
import { startPostgres } from "../postgres/postgres-server.js";

const [JOBS, JOBS_PER_QUEUE, GROUP, SLOTS] = [8000, 256, 16, 32];
const server = await startPostgres({ durable: true });
const pool = new pg.Pool({ connectionString: server.connectionString });
pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
const group = Array.from({ length: GROUP }, (_, run) => ({ run }));

async function perSecond(work: () => Promise<unknown>) {
  const start = performance.now();
  await work();
  return Math.round((JOBS / (performance.now() - start)) * 1000);
}

const adding = (add: (client: pg.PoolClient) => Promise<unknown>) =>
  perSecond(async () => {
    const client = await pool.connect();
    for (let added = 0; added < JOBS; added += GROUP) {
      await client.query("BEGIN");
      await add(client);
      await client.query("COMMIT");
    }
    await client.query("ANALYZE");
    client.release();
  });

async function graphile(schema: string, worker: object) {
  const logger = new Logger(() => () => {});
  const options = { schema, logger, noHandleSignals: true, concurrency: SLOTS, preset: { worker } };
  await runMigrations({ ...options, pgPool: pool });
  const specs = JSON.stringify(group.map((payload) => ({ identifier: "agent", payload })));
  const sql = `SELECT count(*) FROM ${schema}.add_jobs(ARRAY(SELECT json_populate_recordset(NULL::${schema}.job_spec, $1)))`;
  const added = await adding((client) => client.query(sql, [specs]));
  const worked = await perSecond(async () => {
    let left = JOBS;
    const workers = runTaskList(
      options,
      { agent: () => void (--left === 0 && workers.gracefulShutdown()) },
      pool,
    );
    await workers.promise;
  });
  const { rows } = await pool.query(
    "SELECT last_value, max_value FROM pg_sequences WHERE schemaname = $1 AND sequencename LIKE '%tasks%'",
    [schema],
  );
  return { added, worked, taskIdsUsed: `${rows[0].last_value} of ${rows[0].max_value}` };
}

async function boss() {
  const db = (client: pg.Pool | pg.PoolClient) => ({
    executeSql: (text: string, values: unknown[]) => client.query(text, values),
  });
  const queue = await new PgBoss({ db: db(pool), supervise: false, schedule: false }).start();
  await queue.createQueue("agent");
  const jobs = group.map((data) => ({ name: "agent", data }));
  const added = await adding((client) => queue.insert(jobs, { db: db(client) }));
  await queue.clearStorage();
  // As in the store, the queue is kept short. The time for refilling it counts as work.
  const refill = Array.from({ length: JOBS_PER_QUEUE }, (_, run) => ({
    name: "agent",
    data: { run },
  }));
  const worked = await perSecond(async () => {
    for (let left = JOBS; left > 0; ) {
      if ((JOBS - left) % JOBS_PER_QUEUE === 0) await queue.insert(refill);
      const ids = (await queue.fetch("agent", { batchSize: SLOTS })).map(({ id }) => id);
      await queue.deleteJob("agent", ids);
      left -= ids.length;
    }
  });
  return { added, worked };
}

console.log("Jobs a second");
console.table({
  "pg-boss": await boss(),
  "graphile-worker": await graphile("plain", { completeJobBatchDelay: 0 }),
  "graphile-worker, locking ahead": await graphile("ahead", {
    completeJobBatchDelay: 0,
    localQueue: { size: SLOTS },
  }),
});
await pool.end();
await server.stop();
