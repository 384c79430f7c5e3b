import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { inspect } from "node:util";
import type { Flock } from "flock-agents";
import { migratePostgres, postgresStore } from "flock-agents/postgres";
import pg from "pg";
import { expect, onTestFinished, test, vi } from "vitest";
import { A, B, C, eventually, latch, range, same, sorted, usePostgres } from "./postgres-flocks.js";
import { startRelay } from "./postgres-relay.js";
import { PASSWORD } from "./postgres-server.js";
import { startWorker } from "./postgres-workers.js";

const world = usePostgres();
const echo = (flock: Flock) => flock.agent("echo").consumes(A).publishes(B).handle(same);
const linesWith = (text: string) => world.logged.filter((line) => inspect(line).includes(text));
const isPooled = process.env.PGBOUNCER === "transaction";

/** Options for the role "app", which has no right on the database. */
async function asApp() {
  await world.server.sql(`DO $$ BEGIN CREATE ROLE app LOGIN PASSWORD '${PASSWORD}';
    EXCEPTION WHEN duplicate_object THEN END $$`);
  const connectionString = world.server.connectionString.replace("//postgres:", "//app:");
  return { postgres: { connectionString } };
}

test("after migratePostgres, a role without DDL rights runs agents that the migration never saw", async () => {
  const { schema, server } = world;
  const app = await asApp();
  await expect(world.flock(echo, app).start()).rejects.toThrow("migratePostgres");
  const options = { connectionString: server.connectionString, schema, grantTo: "app" };
  await Promise.all([migratePostgres(options), migratePostgres(options)]);
  const flock = await world.started(echo, app);
  expect((await flock.run(A, { n: 1 }, { budget: { runs: 1 } })).get(B)).toEqual([{ n: 1 }]);
  expect(await flock.store.prune({ keep: 0 })).toBe(2);
  await flock.store.vacuum();
  expect(await server.sql("SELECT FROM pg_class WHERE relowner = 'app'::regrole")).toEqual([]);
  await expect(migratePostgres({ ...options, publishOnly: true })).rejects.toThrow(
    "migratePostgres()",
  );
});

test("instances that each run migratePostgres may grant at the same moment", async () => {
  const { schema, server } = world;
  await asApp();
  const options = { connectionString: server.connectionString, schema };
  await migratePostgres(options);
  // Slow grants are sure to overlap.
  await server.sql(`CREATE FUNCTION linger() RETURNS event_trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_sleep(0.2); END';
    CREATE EVENT TRIGGER linger ON ddl_command_end WHEN TAG IN ('GRANT') EXECUTE FUNCTION linger()`);
  onTestFinished(async () => void (await server.sql("DROP FUNCTION linger CASCADE")));
  await Promise.all(range(2).map(() => migratePostgres({ ...options, grantTo: "app" })));
  expect(
    await server.sql(`SELECT has_table_privilege('app', '${schema}.runs', 'INSERT') AS may`),
  ).toEqual([{ may: true }]);
});

test("a role that owns the two empty schemas needs nothing more", async () => {
  const app = await asApp();
  for (const name of [world.schema, `${world.schema}_jobs`])
    await world.server.sql(`CREATE SCHEMA ${name} AUTHORIZATION app`);
  expect((await world.flock(echo, app).run(A, { n: 1 })).get(B)).toEqual([{ n: 1 }]);
});

test("a server whose last words come with its greeting makes a call fail, not the process", async () => {
  const message = (type: string, body: string) => {
    const bytes = Buffer.from(`${type}    ${body}`, "latin1");
    bytes.writeInt32BE(bytes.length - 1, 1);
    return bytes;
  };
  const words = [
    message("R", "\0\0\0\0"),
    message("Z", "I"),
    message("E", "SFATAL\0C57P01\0Mterminating connection\0\0"),
  ];
  const server = createServer((socket) =>
    socket.on("error", () => {}).once("data", () => socket.end(Buffer.concat(words))),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const connectionString = `postgres://user@127.0.0.1:${(server.address() as AddressInfo).port}/db`;
  for (const source of [{ connectionString }, { pool: new pg.Pool({ connectionString }) }])
    await expect(postgresStore(source).count()).rejects.toMatchObject({ code: "store_failed" });
});

test.each([
  ["a statement timeout", "query_canceled"],
  ["a lock timeout", "lock_not_available"],
  ["a read-only moment", "read_only_sql_transaction"],
  ["a full disk", "disk_full"],
])("through %s a result waits, no run starts, and the flock says so", async (_, code) => {
  const { schema, server } = world;
  let runs = 0;
  const declare = (each: Flock) =>
    each
      .agent("paid")
      .consumes(A)
      .publishes(B)
      .handle((a) => {
        runs++;
        return a;
      });
  const flock = await world.started(declare, { postgres: { reconnectFor: "600ms" } });
  await server.sql(`CREATE FUNCTION ${schema}.fail() RETURNS trigger LANGUAGE plpgsql AS $$
      BEGIN RAISE ${code}; END $$;
    CREATE TRIGGER fail BEFORE INSERT ON ${schema}.artifacts FOR EACH ROW WHEN (NEW.type = 'B')
      EXECUTE FUNCTION ${schema}.fail()`);
  await flock.publish(A, { n: 0 });
  await eventually(() => expect(linesWith("No runs start")).toHaveLength(1));
  // Another process can still write, and this one has a free slot.
  const front = await world.started(declare, { postgres: { publishOnly: true } });
  await front.publish(A, { n: 1 });
  await front.runUntilIdle({ timeout: "700ms" }).catch(() => {});
  expect(runs).toBe(1);

  await server.sql(`DROP TRIGGER fail ON ${schema}.artifacts`);
  await flock.runUntilIdle();
  expect([runs, sorted(await flock.store.getByType(B))]).toEqual([2, range(2)]);
});

test("after a fail-over that loses commits, a leader reads what has taken their place", async () => {
  const join = (flock: Flock) =>
    flock
      .agent("join")
      .consumes(A, B, { join: { by: ({ n }) => n } })
      .publishes(C)
      .handle(([a]) => a);
  const relay = await startRelay(world.server);
  onTestFinished(relay.close);
  const leader = await world.started(join, {
    postgres: { connectionString: relay.connectionString },
  });
  const front = await world.started(join, { postgres: { publishOnly: true } });
  const heard: { n: number }[] = [];
  leader.subscribe(B, (b) => void heard.push(b));
  await front.publish(A, { n: 0 });

  const failOver = await world.server.replicate();
  for (const n of [7, 8]) await front.publish(A, { n });
  leader.pause();
  const lost = front.run(B, { n: 7 }).catch((error) => error.message);
  await eventually(async () => expect(await leader.store.backend.runs({})).toHaveLength(1));
  await eventually(() => expect(heard).toEqual([{ n: 7 }]));
  const comeBack = relay.goDown();
  await failOver();
  // These take the lost positions and more, so the log's length gives nothing away.
  for (const n of [1, 2]) await front.publish(A, { n });
  for (const n of [0, 1, 2, 8]) await front.publish(B, { n });
  comeBack();
  leader.resume();

  expect(await lost).toContain("lost its latest commits");
  await eventually(async () => expect(sorted(await front.store.getByType(C))).toEqual(range(3)));
  expect(heard.map(({ n }) => n)).toEqual([7, 0, 1, 2, 8]);
  expect((await leader.runUntilIdle()).waiting).toHaveLength(1);
  expect(linesWith("lost its latest commits")).toHaveLength(2);
  await leader.close();
});

test("a clock that differs from the server's is reported once, and a true one never", async () => {
  await (await world.started(echo)).close();
  expect(linesWith("clock")).toEqual([]);
  const { now } = Date;
  const skewed = vi.spyOn(Date, "now").mockImplementation(() => now() - 120_000);
  onTestFinished(() => skewed.mockRestore());
  await world.started(undefined, { postgres: { publishOnly: true } });
  expect(linesWith("clock").map(String)).toEqual([expect.stringMatching(/is 1\d\d\.\d s behind/)]);
});

test("a flock listens on its direct URL, and without a working one it polls and warns once", async () => {
  const { directConnectionString, sql } = world.server;
  const listeners = () =>
    sql("SELECT FROM pg_stat_activity WHERE query = $1", [`LISTEN "${world.schema}"`]);
  await world.started(echo, { postgres: { listenConnectionString: directConnectionString } });
  expect([(await listeners()).length, linesWith("polls")]).toEqual([1, []]);

  const wrong = directConnectionString.replace(PASSWORD, "s3cret");
  const deaf = await world.started(undefined, {
    postgres: { listenConnectionString: isPooled ? undefined : wrong, takeOverAfter: "2s" },
  });
  await eventually(() => expect(linesWith("listenConnectionString")).toHaveLength(1));
  expect((await deaf.run(A, { n: 1 })).get(B)).toEqual([{ n: 1 }]);
  expect([(await listeners()).length, linesWith("polls").length]).toEqual([1, 1]);
  expect(inspect(world.logged)).not.toContain("s3cret");
});

test("the view shows JSON payloads, and those that jsonb cannot hold break no query", async () => {
  const { store } = world.flock();
  const [artifact] = await world
    .flock()
    .publish(A, { n: 1 }, { tags: ["t"], metadata: { by: "\\u0000" } })
    .then(({ id }) => store.backend.artifacts({ ids: [id] }));
  const payloads = [{ n: 2n }, { n: "\0" }, { n: "\ud800" }, { n: "é\u0001" }];
  await store.backend.commit({
    artifacts: payloads.map((payload, n) => ({ ...artifact, id: `${n}`, payload })),
  });
  const rows = await world.server.sql(
    `SELECT payload ->> 'n' AS n, tags, metadata, created_at FROM ${world.schema}.artifacts_json ORDER BY seq`,
  );
  expect(rows.map(({ n }) => n)).toEqual(["1", null, null, null, "é\u0001"]);
  expect(rows[0]).toMatchObject({ tags: ["t"], metadata: { by: "\\u0000" } });
  expect(Math.abs(rows[0].created_at - artifact.createdAt)).toBeLessThanOrEqual(1);
});

test.runIf(process.env.PG_BOSS_MAJOR)(
  "another major of pg-boss is refused beside live processes, and then rebuilds their jobs",
  async () => {
    const started = latch();
    const twelve = await world.started((flock) =>
      flock
        .agent("echo")
        .consumes(A)
        .handle(() => new Promise(() => started.open())),
    );
    await twelve.publishMany(A, range(300));
    await started.opened;
    const { connectionString } = world.server;
    const options = { postgres: { connectionString, schema: world.schema }, concurrency: 8 };
    const onTen = () => startWorker({ ...options, stepMs: 0 }, { NODE_OPTIONS: "" });
    await expect(onTen()).rejects.toThrow("Processes with pg-boss 12");
    await twelve.close({ grace: 0 });
    expect(await (await onTen()).close()).toBe(0);

    const again = world.flock(echo);
    await again.runUntilIdle();
    expect(sorted(await again.store.getByType(B))).toEqual(range(300));
  },
);
