import { randomUUID } from "node:crypto";
import { Context, MemoryStore, Visibility } from "flock-agents";
import pg from "pg";
import { afterEach, describe, expect, test } from "vitest";
import { countRows, newPath } from "../growth/setup.js";
import { A, B, C, eventually, latch, range, same, usePostgres } from "./postgres-flocks.js";

const pools = [];
// Hooks run in reverse, so the flocks close first.
afterEach(() => Promise.all(pools.splice(0).map((pool) => pool.end())));
const world = usePostgres();
const one = async (query: string) => Number(Object.values((await world.server.sql(query))[0])[0]);
const count = (table: string) => one(`SELECT count(*) FROM ${world.schema}.${table}`);
const numbers = (length: number) => range(length).map(({ n }) => n);

/** A pool that counts the bytes on its connections. */
function meteredPool() {
  const pool = new pg.Pool({ connectionString: world.server.connectionString, max: 10 });
  const sockets = [];
  pools.push(pool);
  pool.on("error", () => {}).on("connect", (client) => sockets.push(client.connection.stream));
  const bytes = () => sockets.reduce((sum, each) => sum + each.bytesRead + each.bytesWritten, 0);
  return { pool, bytes };
}

/** Lists a process of release 0.1, and returns a function that takes it off the board. */
async function addFirstRelease() {
  const members = `${world.schema}.members`;
  await world.server.sql(
    `INSERT INTO ${members} VALUES ($1, 'old', 1, now(), '1 hour', 0, false, '[]')`,
    [randomUUID()],
  );
  return () => world.server.sql(`DELETE FROM ${members} WHERE format = 1`);
}

async function publishEach(batch, ctx) {
  for (const item of batch) await ctx.publish(B, item);
}

const embedding =
  (size, handler = (batch, _) => batch) =>
  (flock) => {
    flock
      .agent("embed")
      .consumes(A, { batch: { size } })
      .publishes(B, { fanOut: { min: 0, max: size } })
      .handle(handler);
  };

async function runBatch(flock, size) {
  await flock.publishMany(A, range(size));
  await flock.runUntilIdle();
  return (await flock.store.query({ type: A })).map(({ id }) => id);
}

const parentsOf = async (store) => (await store.query({ type: B })).map(({ parents }) => parents);

describe("the outputs of a large batch", () => {
  test.each([
    ["returned", undefined],
    ["published one by one", publishEach],
  ])("cost bytes in step with their number when they are %s", async (_, handler) => {
    const size = 200;
    const { pool, bytes } = meteredPool();
    const heard = [];
    const worker = await world.started(embedding(size, handler), { postgres: { pool } });
    const next = await world.started(
      (flock) =>
        flock
          .agent("next")
          .consumes(B)
          .handle((_, ctx) => void heard.push(ctx.inputs[0].parents.length)),
      { postgres: { pool } },
    );
    const ids = await runBatch(worker, size);
    await next.runUntilIdle();
    expect(heard).toEqual(ids.map(() => size));
    expect(await parentsOf(next.store)).toEqual(ids.map(() => ids));

    const listBytes = JSON.stringify(ids).length;
    const logBytes = await one(
      `SELECT sum(length(artifacts) + length(body)) FROM ${world.schema}.log`,
    );
    expect(await count("parent_lists")).toBe(1);
    expect(await count(`artifacts WHERE length(envelope) > ${listBytes}`)).toBe(0);
    expect(logBytes / size).toBeLessThan(listBytes / 2);
    const before = bytes();
    await world.flock(undefined, { postgres: { pool } }).store.query({ type: B });
    expect((bytes() - before) / size).toBeLessThan(listBytes / 10);
  });

  test("are followed by a run() in another process", async () => {
    await world.started(embedding(20, publishEach));
    const caller = await world.started(undefined, { postgres: { publishOnly: true } });
    const results = await Promise.all(range(20).map((item) => caller.run(A, item)));
    expect(
      results.map((result) => result.artifacts.filter(({ type }) => type === "B").length),
    ).toEqual(Array(20).fill(20));
  });

  test("keep their parents through an export and an import", async () => {
    const flock = await world.started(embedding(120));
    const ids = await runBatch(flock, 120);
    const path = newPath("board.jsonl");
    await flock.store.exportJsonl(path);
    const { store } = world.flock(undefined, { postgres: { schema: "restored" } });
    await store.importJsonl(path);
    expect(await parentsOf(store)).toEqual(ids.map(() => ids));
    expect(await one("SELECT count(*) FROM restored.parent_lists")).toBe(1);
  });

  test("leave their list when the last of them and its log entry have gone", async () => {
    const flock = await world.started(embedding(20));
    const ids = await runBatch(flock, 20);
    await flock.close();
    await world.server.sql(`UPDATE ${world.schema}.log SET written_at = now() + '1 day'`);
    const { store } = world.flock();
    await store.prune({ keep: 1 });
    expect(await parentsOf(store)).toEqual([ids]);
    await store.prune({ keep: 0 });
    expect(await count("parent_lists")).toBe(1);
    await world.server.sql(`UPDATE ${world.schema}.log SET written_at = now() - '1 day'::interval`);
    await store.prune({ keep: 0 });
    expect(await count("parent_lists")).toBe(0);
  });
});

/** Returns a function that runs its argument on the memory of one workflow. */
function memoryOn(options = {}) {
  let work = (_) => {};
  let result: unknown;
  const flock = world.flock(
    (flock) =>
      flock
        .agent("a")
        .consumes(A)
        .handle(async (_, ctx) => {
          result = await work(ctx.memory.workflow);
        }),
    options,
  );
  const run = async (next) => {
    work = next;
    await flock.run(A, { n: 0 }, { correlationId: "thread" });
    return result;
  };
  return { flock, run, read: () => run((memory) => memory.get("log")) };
}

describe("memory.append", () => {
  test("neither reads nor sends its list", async () => {
    const { pool, bytes } = meteredPool();
    const { run, read } = memoryOn({ postgres: { pool } });
    const long = "x".repeat(500_000);
    for (const item of [long, 0]) await run((memory) => memory.append("log", item));
    const before = bytes();
    for (const item of [1, 2, 3]) await run((memory) => memory.append("log", item));
    expect(bytes() - before).toBeLessThan(long.length);
    expect(await read()).toEqual([long, 0, 1, 2, 3]);
  });

  test("keeps its order among other writes and in an export, and is pruned", async () => {
    const { flock, run, read } = memoryOn();
    for (const item of [1, [2], undefined]) await run((memory) => memory.append("log", item));
    await run((memory) => {
      memory.append("log", 3n);
      memory.update("log", (list) => list.slice(1));
      memory.append("log", 4);
    });
    await run((memory) => memory.append("log", 5));
    const [path, store] = [newPath("board.jsonl"), new MemoryStore()];
    await flock.store.exportJsonl(path);
    await store.importJsonl(path);
    expect(await read()).toEqual([[2], undefined, 3n, 4, 5]);
    expect(await memoryOn({ store }).read()).toEqual([[2], undefined, 3n, 4, 5]);
    await flock.store.prune({ keep: 0 });
    expect(await count("state_items")).toBe(0);

    await run((memory) => memory.set("log", "text"));
    await expect(run((memory) => memory.append("log", 6))).rejects.toThrow(/not a list/);
  });

  test("loses nothing when two processes append at once", async () => {
    let log = [];
    const [flock] = await world.pair((flock) => {
      flock
        .agent("a")
        .consumes(A)
        .handle(({ n }, { memory }) => memory.workflow.append("log", n));
      flock
        .agent("b")
        .consumes(B)
        .handle(async (_, { memory }) => {
          log = await memory.workflow.get("log");
        });
    });
    await flock.publishMany(A, range(100), { correlationId: "thread" });
    await flock.runUntilIdle();
    await flock.run(B, { n: 0 }, { correlationId: "thread" });
    expect(log.toSorted((a, b) => a - b)).toEqual(numbers(100));
  });
});

test("lists are written whole while a process of release 0.1 is on the board", async () => {
  const flock = await world.started(embedding(20));
  const remove = await addFirstRelease();
  const ids = await runBatch(flock, 20);
  expect([await count("parent_lists"), await parentsOf(flock.store)]).toEqual([
    0,
    ids.map(() => ids),
  ]);
  await remove();
  await runBatch(flock, 20);
  expect(await count("parent_lists")).toBe(1);

  const removeAgain = await addFirstRelease();
  const { run, read } = memoryOn();
  for (const n of numbers(3)) await run((memory) => memory.append("log", n));
  expect([await count("state_items"), await read()]).toEqual([0, [0, 1, 2]]);
  await removeAgain();
});

test("requests() reads only the runs of its workflow, shared ones included", async () => {
  const flock = await world.started((flock) =>
    flock
      .agent("a")
      .consumes(A, { batch: { size: 2 } })
      .publishes(B)
      .askHuman(),
  );
  await flock.publishMany(A, range(40));
  await flock.runUntilIdle();
  const [first, second] = await flock.store.query({ type: A, limit: 2 });
  const read = countRows(flock.store, "runs");
  for (const { correlationId } of [first, second]) {
    const found = await flock.requests({ correlationId });
    expect(found).toMatchObject([{ inputs: [{ id: first.id }, { id: second.id }] }]);
  }
  expect(read.rows).toBe(2);

  // A long workflow is searched another way.
  for (const { correlationId } of [first, second]) {
    await flock.publishMany(C, range(30), { correlationId });
    expect(await flock.requests({ correlationId })).toHaveLength(1);
  }
  expect(read.rows).toBe(4);
});

test("requests({ agent }) reads only the runs of that agent and of its callers", async () => {
  const flock = await world.started((flock) => {
    flock.agent("busy").consumes(A).publishes(B).askHuman();
    flock.agent("rare").consumes(B).publishes(B).askHuman();
    flock
      .agent("caller")
      .consumes(C)
      .handle(async (item, ctx) => {
        await ctx.call("rare", item);
      });
  });
  await flock.publishMany(A, range(5));
  await flock.publish(C, { n: 0 });
  await flock.runUntilIdle();
  const read = countRows(flock.store, "runs");
  expect(await flock.requests({ agent: "rare" })).toMatchObject([{ agent: "rare" }]);
  expect(read.rows).toBe(1);
});

test("context loads no hidden artifact", async () => {
  let seen: unknown;
  const flock = await world.started((flock) =>
    flock
      .agent("a")
      .consumes(A)
      .withContext(Context.recent(3, { type: B }))
      .handle((_, { context }) => {
        seen = context.map(({ payload }) => payload);
      }),
  );
  await flock.publish(B, { n: 1 });
  await flock.publishMany(B, range(300), { visibility: Visibility.tenant("other") });
  const read = countRows(flock.store, "artifacts");
  await flock.run(A, { n: 0 });
  expect(seen).toEqual([{ n: 1 }]);
  expect(read.rows).toBeLessThan(10);
});

// The server publishes its counts when a connection ends, and a pooler keeps its connections open.
describe.skipIf(process.env.PGBOUNCER)("claims for each key", () => {
  const byKey = (keyOf) => (agent) => agent.maxConcurrency(1, { by: ({ n }) => `${keyOf(n)}` });
  const inTurns = (agent) => agent.conversation({ maxTurns: 1 });

  test.each([
    ["one key", byKey(() => 0), {}],
    ["a key each", byKey((n) => n), {}],
    ["one conversation", inTurns, { correlationId: "thread" }],
    ["conversations under one limit", (agent) => inTurns(agent).maxConcurrency(2), {}],
  ])("read a few rows for each run of a long queue with %s", async (_, limit, options) => {
    const [queued, claimed] = [3000, 100];
    const enough = latch();
    let started = 0;
    const flock = await world.started(
      (flock) =>
        limit(flock.agent("a").consumes(A)).handle(() => {
          if (++started < claimed) return;
          flock.pause();
          enough.open();
        }),
      { concurrency: 2 },
    );
    flock.pause();
    await flock.publishMany(A, range(queued), options);
    flock.resume();
    await enough.opened;
    await flock.close();
    // A connection reports its counts when it ends.
    const open =
      "pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    await eventually(async () => expect(await one(`SELECT count(*) FROM ${open}`)).toBe(0));
    const rows = await one(
      `SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relid = '${world.schema}.runs'::regclass`,
    );
    expect(rows).toBeGreaterThan(claimed);
    expect(rows).toBeLessThan((queued * claimed) / 5);
  });

  test("pass a blocked key's backlog, and keep its order, also once the keys are gone", async () => {
    const [released, order] = [latch(), []];
    const first = await world.started((flock) =>
      byKey((n) => Math.max(n, 2499))(flock.agent("a").consumes(A)).handle(async ({ n }) => {
        order.push(n);
        if (n === 0) await released.opened;
        if (n === 20) first.pause();
      }),
    );
    await first.publishMany(A, range(2503));
    await eventually(() => expect(order).toEqual([0, 2500, 2501, 2502]));
    released.open();
    await eventually(() => expect(order).toContain(20));
    await first.close();
    const second = await world.started((flock) =>
      flock
        .agent("a")
        .consumes(A)
        .maxConcurrency(1)
        .handle(({ n }) => {
          if (order.push(n) === 43) second.pause();
        }),
    );
    await eventually(() => expect(order.slice(4)).toEqual(numbers(40).slice(1)));
  });

  test("keep both limits when the turns of a conversation have different keys", async () => {
    const [THREADS, KEYS, LIMIT] = [7, 3, 2];
    const keyOf = (n) => ((n * n) >> 3) % KEYS;
    const running = Array(KEYS).fill(0);
    const turns = numbers(THREADS).map(() => []);
    let most = 0;
    const [flock] = await world.pair((flock) =>
      inTurns(flock.agent("a").consumes(A).publishes(C))
        .maxConcurrency(LIMIT, { by: ({ n }) => `${keyOf(n)}` })
        .handle(async (input) => {
          const { n } = input;
          most = Math.max(most, ++running[keyOf(n)]);
          turns[n % THREADS].push(n);
          await new Promise((resolve) => setTimeout(resolve, n % 5));
          turns[n % THREADS].push(n);
          running[keyOf(n)]--;
          return same(input);
        }),
    );
    await Promise.all(
      numbers(140).map((n) => flock.publish(A, { n }, { correlationId: `t${n % THREADS}` })),
    );
    await flock.runUntilIdle();
    expect(most).toBeLessThanOrEqual(LIMIT);
    expect(turns).toEqual(
      numbers(THREADS).map((t) => numbers(140).flatMap((n) => (n % THREADS === t ? [n, n] : []))),
    );
  });
});
