import type { Flock } from "flock-agents";
import pg from "pg";
import { afterEach, describe, expect, onTestFinished, test } from "vitest";
import { A, B, C, D, eventually, latch, range, same, usePostgres } from "./postgres-flocks.js";
import { startRelay } from "./postgres-relay.js";

const pools = [];
// Hooks run in reverse, so the flocks close first.
afterEach(() => Promise.all(pools.splice(0).map((pool) => pool.end())));
const world = usePostgres();
const count = async (table: string) =>
  (await world.server.sql(`SELECT count(*)::int FROM ${world.schema}.${table}`))[0].count;

/** Returns a function that says how many jobs pg-boss has been given since. */
async function countJobs() {
  const { schema } = world;
  await world.server.sql(`
    CREATE TABLE ${schema}.jobs_added ();
    CREATE FUNCTION ${schema}.note_job() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN INSERT INTO ${schema}.jobs_added DEFAULT VALUES; RETURN NULL; END';
    CREATE TRIGGER note AFTER INSERT ON ${schema}_jobs.job FOR EACH ROW EXECUTE FUNCTION ${schema}.note_job()`);
  return () => count("jobs_added");
}

/** A pool that counts the round trips after which a transaction is still open. */
function meteredPool() {
  const pool = new pg.Pool({ connectionString: world.server.connectionString, max: 10 });
  const meter = { pool, trips: 0 };
  pools.push(pool);
  pool
    .on("error", () => {})
    .on("connect", ({ connection }) =>
      connection.on("readyForQuery", ({ status }) => {
        meter.trips += Number(status === "T");
      }),
    );
  return meter;
}

const chain =
  (second = same, first = same) =>
  (flock: Flock) => {
    flock.agent("first").consumes(A).publishes(B).handle(first);
    flock.agent("second").consumes(B).publishes(C).handle(second);
  };

describe("a run that is claimed by the commit that queues it", () => {
  test("needs no job, and starts after listeners have heard of its input", async () => {
    const flock = await world.started(chain(), { concurrency: 1 });
    const jobs = await countJobs();
    const heard = [];
    flock.on("artifact:published", ({ type }) => heard.push(type));
    flock.on("run:started", ({ agent }) => heard.push(agent));
    for (const input of range(20)) expect((await flock.run(A, input)).get(C)).toEqual([input]);
    expect(heard).toEqual(range(20).flatMap(() => ["A", "first", "B", "second", "C"]));
    // A commit that coincides with a poll leaves its run to the queue.
    expect(await jobs()).toBeLessThan(10);
    expect(await count("holds")).toBe(0);
  });

  test("takes no more than the free slots", async () => {
    const gate = latch();
    const flock = await world.started(
      (flock) => {
        flock
          .agent("split")
          .consumes(A)
          .publishes(B, { fanOut: 10 })
          .handle(() => range(10));
        flock
          .agent("work")
          .consumes(B)
          .publishes(C)
          .handle((input) => gate.opened.then(() => input));
      },
      { concurrency: 3 },
    );
    const result = flock.run(A, { n: 0 });
    await eventually(async () => expect(await flock.store.count({ type: B })).toBe(10));
    await eventually(() => expect(flock.stats().running).toBe(3));
    expect(await count("holds")).toBe(3);
    gate.open();
    expect((await result).get(C)).toHaveLength(10);
  });

  test("is one at most if other processes have the agent, so that they get their chance", async () => {
    const other = await world.started(chain());
    other.pause();
    const flock = await world.started((flock) =>
      flock.agent("first").consumes(A).publishes(B).handle(same),
    );
    flock.on("artifact:published", () => flock.pause());
    const jobs = await countJobs();
    await flock.publishMany(A, range(10));
    expect(await jobs()).toBeGreaterThanOrEqual(9);
  });

  test("does not overtake an older run of its agent", async () => {
    const [gate, order] = [latch(), []];
    const flock = await world.started(
      chain(
        (input) => order.push(input.n) && input,
        (input) => gate.opened.then(() => input),
      ),
      { concurrency: 1 },
    );
    await flock.publish(A, { n: 2 });
    await flock.publish(B, { n: 1 });
    gate.open();
    await flock.runUntilIdle();
    expect(order).toEqual([1, 2]);
  });

  test("does not let a long workflow keep its slot from another that has started", async () => {
    const order = [];
    const flock = await world.started(
      (flock) => {
        flock.agent("fork").consumes(A).publishes(B).handle(same);
        flock
          .agent("long")
          .consumes(B)
          .publishes(C)
          .handle((input) => order.push("long") && input);
        flock
          .agent("longer")
          .consumes(C)
          .publishes(D)
          .handle((input) => order.push("longer") && input);
        flock
          .agent("short")
          .consumes(B)
          .handle(() => void order.push("short"));
      },
      { concurrency: 1 },
    );
    await flock.run(A, { n: 1 });
    expect(order).toEqual(["long", "short", "longer"]);
  });

  test("goes to another process if this one pauses before it starts", async () => {
    const ranIn = [];
    const declare = (flock, name) => chain((input) => ranIn.push(name) && input)(flock);
    const [flock, other] = await world.pair(declare);
    other.pause();
    flock.on("artifact:published", ({ type }) => {
      if (type !== "B") return;
      flock.pause();
      other.resume();
    });
    expect((await flock.run(A, { n: 1 })).get(C)).toEqual([{ n: 1 }]);
    expect(ranIn).toEqual(["flock 2"]);
  });

  test("is taken over if its process is cut off", async () => {
    const relay = await startRelay(world.server);
    onTestFinished(relay.close);
    const [started, stuck] = [latch(), latch()];
    const hang = (input) => {
      started.open();
      return stuck.opened.then(() => input);
    };
    const postgres = { connectionString: relay.connectionString, takeOverAfter: "1s" } as const;
    const lost = await world.started(chain(hang), { postgres });
    await lost.publish(A, { n: 1 });
    await started.opened;
    const comeBack = relay.goDown();
    const other = await world.started(chain(), { postgres: { takeOverAfter: "1s" } });
    await other.runUntilIdle();
    comeBack();
    stuck.open();
    await lost.runUntilIdle();
    expect(await other.store.getByType(C)).toEqual([{ n: 1 }]);
  });

  test("is heard by a stream in another process", async () => {
    await world.started(chain());
    const front = world.flock(chain(), { postgres: { publishOnly: true } });
    const started = [];
    for await (const { type, data } of front.stream(A, { n: 1 }))
      if (type === "run:started") started.push(data.agent);
    expect(started).toEqual(["first", "second"]);
  });

  test("frees its slot if the commit is refused", async () => {
    const flock = await world.started(chain(), { concurrency: 1 });
    for (const input of range(3)) await flock.run(A, input, { idempotencyKey: "once" });
    await flock.run(A, { n: 9 });
    expect(await flock.store.getByType(C)).toEqual([{ n: 0 }, { n: 9 }]);
  });
});

test("a long backlog is worked off in order, mostly without jobs, and later runs do not overtake it", async () => {
  const order = [];
  const flock = await world.started(
    (flock) =>
      flock
        .agent("note")
        .consumes(A)
        .handle(async ({ n }) => {
          order.push(n);
          if (n === 1400) await flock.publish(A, { n: 1500 });
        }),
    { concurrency: 50 },
  );
  const jobs = await countJobs();
  flock.pause();
  await flock.publishMany(A, range(1500));
  flock.resume();
  await flock.runUntilIdle();
  expect(order).toEqual(range(1501).map(({ n }) => n));
  expect(await jobs()).toBeLessThan(100);
  expect(await world.server.sql(`SELECT FROM ${world.schema}_jobs.job`)).toEqual([]);
});

test("two processes start each run of a backlog once, while most of their slots stay taken", async () => {
  const [slow, started] = [latch(), []];
  const declare = (flock) =>
    flock
      .agent("note")
      .consumes(A)
      .handle(async ({ n }) => {
        if (started.push(n) === 200) slow.open();
        if (n < 90 && n % 3 === 0) await slow.opened;
      });
  const flocks = await world.pair(declare, { concurrency: 20 });
  await flocks[0].publishMany(A, range(200));
  await flocks[0].runUntilIdle();
  expect(started.toSorted((a, b) => a - b)).toEqual(range(200).map(({ n }) => n));
  expect(await count("holds")).toBe(0);
});

test("a recorded step is one round trip, in a later attempt too", async () => {
  const meter = meteredPool();
  const flock = await world.started(
    (flock) =>
      flock
        .agent("count")
        .consumes(A)
        .publishes(B)
        .retry({ attempts: 2, backoff: () => 0 })
        .handle(async (_, ctx) => {
          let n = 0;
          for (let step = 0; step < 60; step++) {
            n = await ctx.step("add", () => n + 1);
            if (step === 29 && ctx.attempt === 1) throw new Error("Try again.");
          }
          return { n };
        }),
    { postgres: { pool: meter.pool } },
  );
  meter.trips = 0;
  expect((await flock.run(A, { n: 0 })).get(B)).toEqual([{ n: 60 }]);
  expect(meter.trips).toBeLessThan(20);
  expect(await count("state")).toBe(0);
});
