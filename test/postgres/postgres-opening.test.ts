import { readFileSync } from "node:fs";
import { inspect } from "node:util";
import { Flock } from "flock-agents";
import { migratePostgres, postgresStore } from "flock-agents/postgres";
import pg from "pg";
import { expect, test } from "vitest";
import { open } from "../../src/store/postgres/open.js";
import { toSettings } from "../../src/store/postgres/options.js";
import { MIGRATIONS } from "../../src/store/postgres/schema.js";
import { A, B, C, D, range, same, sorted, usePostgres } from "./postgres-flocks.js";
import { freePort, PASSWORD } from "./postgres-server.js";

const world = usePostgres();
const echo = (flock: Flock) => flock.agent("echo").consumes(A).publishes(B).handle(same);

async function errorOf(options: unknown) {
  const error = await (async () => postgresStore(options as never).count())().catch(
    (thrown) => thrown,
  );
  expect(inspect(error, { depth: null, showHidden: true })).not.toMatch(/s3cr|horse/);
  return error;
}

test("six first starts at once make one board", async () => {
  const flocks = range(6).map(() => world.flock(echo));
  const results = await Promise.all(flocks.map((flock, n) => flock.run(A, { n })));
  expect(results.flatMap((result) => result.get(B))).toEqual(range(6));
});

test("a board of format 1 opens, and its unfinished work goes on", async () => {
  await world.server.sql(readFileSync(new URL("postgres-format-1.sql", import.meta.url), "utf8"));
  const flock = world.flock(
    (each) => {
      echo(each);
      each
        .agent("gate")
        .consumes(B, C, { join: { by: ({ n }) => n } })
        .publishes(D)
        .handle(([b]) => b);
      each.agent("person").consumes(D).askHuman();
    },
    { postgres: { schema: "format_1" } },
  );
  expect(await flock.store.query({ limit: 1 })).toMatchObject([
    { payload: { n: 0 }, tags: ["old"], metadata: { big: 1n } },
  ]);
  expect(await flock.requests()).toHaveLength(1);
  expect((await flock.publish(A, { n: 9 }, { idempotencyKey: "first" })).seq).toBe(1);
  await flock.publishMany(C, [{ n: 1 }, { n: 2 }]);
  await flock.runUntilIdle();
  expect(sorted(await flock.store.getByType(D))).toEqual(range(3));
});

test("a migrated board of format 1 has the same tables, indexes and functions as a new one", async () => {
  const { connectionString, sql } = world.server;
  const fixture = readFileSync(new URL("postgres-format-1.sql", import.meta.url), "utf8");
  await sql(fixture.replaceAll("format_1", "migrated"));
  const definitionsIn = async (schema: string) => {
    await migratePostgres({ connectionString, schema });
    const rows = await sql(`
      SELECT concat_ws(' ', table_name, ordinal_position, column_name, data_type, collation_name,
          is_nullable, is_identity, column_default) AS text
        FROM information_schema.columns WHERE table_schema = '${schema}'
      UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = '${schema}'
      UNION ALL SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = '${schema}'::regnamespace
      UNION ALL SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = '${schema}'::regnamespace`);
    return rows.map(({ text }) => text.replaceAll(schema, "board").replaceAll(/\s+/g, " ")).sort();
  };
  expect(await definitionsIn("migrated")).toEqual(await definitionsIn("brand_new"));
});

test("a later format is migrated to once, and then refused by this release", async () => {
  await world.flock().publish(A, { n: 1 });
  const { schema, server } = world;
  const options = { connectionString: server.connectionString, schema };
  const later = [
    ...MIGRATIONS,
    (name: string) => `ALTER TABLE ${name}.artifacts ADD note text DEFAULT 'added'`,
  ];
  const boards = await Promise.all(range(3).map(() => open(toSettings(options), later)));
  for (const { db } of boards) await db.connections.end();
  expect(await server.sql(`SELECT note FROM ${schema}.artifacts`)).toEqual([{ note: "added" }]);
  expect(await errorOf(options)).toMatchObject({
    code: "store_format",
    message: expect.stringContaining("version 3"),
  });
});

test("a schema with other tables, and a database that cannot hold all text, are left untouched", async () => {
  const { connectionString, sql } = world.server;
  await sql("CREATE SCHEMA shop; CREATE TABLE shop.runs (id int)");
  await sql("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0");
  expect((await errorOf({ connectionString, schema: "shop" })).code).toBe("store_format");
  expect(await sql("SELECT FROM pg_namespace WHERE nspname = 'shop_jobs'")).toEqual([]);
  await sql("CREATE SCHEMA night_jobs; CREATE TABLE night_jobs.shifts (id int)");
  expect((await errorOf({ connectionString, schema: "night" })).code).toBe("store_format");
  expect(await sql("SELECT FROM pg_tables WHERE schemaname LIKE 'night%'")).toHaveLength(1);
  expect(
    (await errorOf({ connectionString: connectionString.replace(/postgres$/, "latin") })).message,
  ).toContain("UTF8");
});

test("a wrong password, database or port is named at once, without the password", async () => {
  const { connectionString, port } = world.server;
  for (const [from, to, advice] of [
    [PASSWORD, "s3cret", "Check the user and password"],
    [/postgres$/, "missing", "Create the database"],
    [`${port}`, `${await freePort()}`, "Check the host and port"],
    [/$/, "?sslrootcert=missing.pem", "Check the connection string"],
    [PASSWORD, "s3cret%ff", "Check the connection string"],
  ] as const) {
    const error = await errorOf({ connectionString: connectionString.replace(from, to) });
    expect(error).toMatchObject({ code: "store_failed", message: expect.stringContaining(advice) });
  }
  const store = postgresStore({ connectionString: connectionString.replace(PASSWORD, "s3cret") });
  const flock = new Flock({ store });
  await expect(flock.start()).rejects.toThrow(`at 127.0.0.1:${port}/postgres`);
  expect(inspect(flock, { depth: null, showHidden: true })).not.toContain("s3cret");
  await flock.close();
});

test("bad options are refused before any connection, without the password", () => {
  const at = `@127.0.0.1:${world.server.port}/postgres`;
  const connectionString = `postgres://user:s3cret${at}`;
  const refused: [unknown, string][] = [
    [connectionString, "takes an object"],
    [new URL(connectionString), "takes an object"],
    [{ connectionString: undefined }, "environment variable"],
    [{ connectionString: "host=127.0.0.1 password=s3cret" }, "must be a string like"],
    ...["s3cr/et", "12/s3cret", "12#s3cret", "12?s3cret"].map((password): [unknown, string] => [
      { connectionString: `postgres://user:${password}${at}` },
      "encodeURIComponent",
    ]),
    [{ connectionstring: connectionString }, 'Did you mean "connectionString"'],
    [{ pool: { connectionString } }, "must be a Pool"],
    [{ pool: new pg.Client({ connectionString }) }, "must be a Pool"],
    [{ pool: new pg.Pool({ connectionString, max: 2 }) }, "at least 4"],
    [{ pool: new pg.Pool({ connectionString }), connectionString }, "Leave out"],
    [{ connectionString, schema: 'x"; --' }, "lower-case"],
    [{ connectionString, takeOverAfter: 15 }, '"500ms"'],
    [{ connectionString, publishOnly: "yes" }, "true or false"],
  ];
  for (const [options, advice] of refused) {
    expect(() => postgresStore(options as never)).toThrow(advice);
    expect(() => postgresStore(options as never)).not.toThrow("s3cr");
  }
});

test("the application's pool may be small, have other defaults, and stays open", async () => {
  const pool = new pg.Pool({
    connectionString: world.server.connectionString,
    max: 4,
    options: "-c default_transaction_isolation=serializable",
  });
  const flock = world.flock(echo, { postgres: { pool, schema: "user" } });
  await flock.publishMany(A, range(50));
  expect((await flock.runUntilIdle()).runs).toBe(50);
  await flock.close();
  expect((await pool.query('SELECT count(*)::int FROM "user".artifacts')).rows).toEqual([
    { count: 100 },
  ]);
  await pool.end();
});

test("names of the greatest length, and with quotes, stay text", async () => {
  const long = (start: number) =>
    String.fromCodePoint(...range(512).map(({ n }) => start + ((n * 7919) % 9973)));
  const name = `a"'\\{,}$1`;
  const flock = world.flock((each) =>
    each
      .agent(name)
      .consumes(A)
      .publishes(B)
      .handle((a, { memory }) => {
        memory.workflow.set(long(0x4e00), 1);
        return a;
      }),
  );
  const result = await flock.run(
    A,
    { n: 1 },
    { correlationId: long(0x5000), idempotencyKey: long(0x6000) },
  );
  expect(
    await flock.store.getByType(B, {
      producedBy: [name, "NULL"],
      correlationId: result.correlationId,
    }),
  ).toEqual([{ n: 1 }]);
});

test("an imported board's queued runs get their jobs", async () => {
  const source = world.flock(echo, { postgres: { schema: "source", publishOnly: true } });
  await source.publishMany(A, range(3));
  const copy = await world.started(echo);
  await copy.store.backend.restore(source.store.backend.dump());
  await copy.runUntilIdle();
  expect(sorted(await copy.store.getByType(B))).toEqual(range(3));
});

test.skipIf(process.env.PG_BOSS_MAJOR)(
  "release 0.1's check of the format passes before, during and after the migration",
  async () => {
    const { connectionString, sql } = world.server;
    const fixture = readFileSync(new URL("postgres-format-1.sql", import.meta.url), "utf8");
    await sql(fixture.replaceAll("format_1", "rolling"));
    const client = new pg.Client({ connectionString });
    await client.connect();
    // How that release begins each commit.
    const check = () =>
      client.query(
        "SELECT pg_advisory_xact_lock(hashtextextended('flock-agents rolling', 0)), rolling.expect_format(1)",
      );
    await check();
    let isMigrated = false;
    const migrating = migratePostgres({ connectionString, schema: "rolling" }).finally(() => {
      isMigrated = true;
    });
    const checking = async () => {
      while (!isMigrated) await check();
      await check();
    };
    await Promise.all([migrating, checking()]).finally(() => client.end());
    expect(await sql("SELECT version FROM rolling.flock_format")).toEqual([{ version: 2 }]);
  },
);
