import { inspect } from "node:util";
import { all, type Flock, flockType, Visibility } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, B, C, eventually, latch, range, same, sorted, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const SHORT_LEASE = { postgres: { takeOverAfter: "3s" } } as const;
const BY_N = { join: { by: ({ n }: { n: number }) => n } };
const NewA = flockType("A", z.object({ n: z.number(), note: z.string() }), {
  version: 2,
  migrate: (old) => ({ ...(old as object), note: "" }),
});
const noted = (count: number) => range(count).map(({ n }) => ({ n, note: "new" }));
const outputs = async (flock: Flock) => sorted(await flock.store.getByType(C));

const single = (flock: Flock) => flock.agent("audit").consumes(A).publishes(C).handle(same);
const joined = (flock: Flock) =>
  flock
    .agent("audit")
    .consumes(A, B, BY_N)
    .publishes(C)
    .handle(([{ n }]) => ({ n: n + 100 }));

test.each(["the old worker", "an old front end", "a front end without agents"])(
  "what %s publishes reaches a new subscription through its filter, and no other twice",
  async (publisher) => {
    const old = await world.started(single);
    const front = await world.started(publisher === "an old front end" ? single : undefined, {
      postgres: { publishOnly: true },
    });
    await world.started((flock) =>
      flock
        .agent("audit")
        .consumes(A)
        .consumes(B, { where: ({ n }) => n > 0 })
        .publishes(C)
        .handle(same),
    );
    const flock = publisher === "the old worker" ? old : front;
    await flock.publish(A, { n: 9 });
    await flock.publishMany(B, range(3));
    expect((await flock.runUntilIdle()).waiting).toEqual([]);
    expect(await outputs(flock)).toEqual([{ n: 1 }, { n: 2 }, { n: 9 }]);
  },
);

test("an embargoed artifact reaches the old and the new subscription once each", async () => {
  const old = await world.started(single, SHORT_LEASE);
  await world.started(joined, SHORT_LEASE);
  await old.publish(A, { n: 1 }, { visibility: Visibility.after("200ms") });
  await old.publish(B, { n: 1 });
  await eventually(async () => expect(await outputs(old)).toEqual([{ n: 1 }, { n: 101 }]));
  expect(await old.runUntilIdle()).toMatchObject({ runs: 2, waiting: [] });
});

test("while a subscription is replaced both get everything, and the old one ends with its last process", async () => {
  const old = await world.started(single, SHORT_LEASE);
  const fresh = await world.started(joined, SHORT_LEASE);
  const publishPair = async (flock: Flock, n: number) => {
    await flock.publish(A, { n });
    await flock.publish(B, { n });
  };
  await publishPair(old, 0);
  await publishPair(fresh, 1);
  expect((await fresh.runUntilIdle()).waiting).toEqual([]);
  await publishPair(fresh, 2);
  await old.close();
  await publishPair(fresh, 3);
  expect((await fresh.runUntilIdle()).waiting).toEqual([]);
  expect((await outputs(fresh)).map(({ n }) => n)).toEqual([0, 1, 2, 100, 101, 102, 103]);
});

test.each([Infinity, 1])(
  "payloads of a newer version are left to new code, under a maxConcurrency of %d",
  async (limit) => {
    const indexed: number[] = [];
    const release = (Person: typeof A) => (flock: Flock) => {
      const index = flock.agent("index").consumes(Person, { where: ({ n }) => n >= 0 });
      if (limit === 1) index.maxConcurrency(1);
      index.handle(({ n }) => void indexed.push(n));
      flock
        .agent("pair")
        .consumes(Person, B, BY_N)
        .publishes(C)
        .handle(([, b]) => b);
    };
    const old = await world.started(release(A));
    const front = await world.started(release(NewA), { postgres: { publishOnly: true } });
    await front.publishMany(NewA, noted(20));
    await old.publishMany(B, range(20));
    await old.publish(A, { n: 20 });
    // The old code does what it can, and waits for nothing else.
    await old.runUntilIdle();
    expect([indexed, await outputs(old)]).toEqual([[20], []]);
    expect(inspect(world.logged)).toContain("version 2 of A");

    await world.started(release(NewA));
    await old.runUntilIdle();
    expect(limit === 1 ? indexed.slice(1) : indexed.slice(1).toSorted((a, b) => a - b)).toEqual(
      range(20).map(({ n }) => n),
    );
    expect([await outputs(old), await old.deadLetters()]).toEqual([range(20), []]);
  },
);

test("a backlog longer than pg-boss is given drains whole, and in order under a limit of 1", async () => {
  const [ordered, release] = [[] as { n: number }[], latch()];
  const flock = await world.started(
    (each) => {
      each
        .agent("split")
        .consumes(A)
        .publishes(B, { fanOut: 300 })
        .handle(() => range(300));
      each
        .agent("any")
        .consumes(B)
        .publishes(C)
        .handle((b) => release.opened.then(() => b));
      each
        .agent("ordered")
        .consumes(B)
        .maxConcurrency(1)
        .handle((b) => release.opened.then(() => void ordered.push(b)));
    },
    { concurrency: 50 },
  );
  const result = flock.run(A, { n: 0 });
  await eventually(async () => expect(await flock.store.count({ type: B })).toBe(300));
  const [{ count }] = await world.server.sql(`SELECT count(*)::int FROM ${world.schema}_jobs.job`);
  expect(count).toBeLessThan(600);
  release.open();
  expect(sorted((await result).get(C))).toEqual(range(300));
  expect(ordered).toEqual(range(300));
});

test("a subscription that gathers gets all that an old instance publishes", async () => {
  const split = (flock: Flock) =>
    flock
      .agent("split")
      .consumes(A)
      .publishes(B, { fanOut: 3 })
      .handle(() => range(3));
  const old = await world.started((flock) => [split(flock), single(flock)], SHORT_LEASE);
  const fresh = await world.started((flock) => {
    split(flock);
    flock
      .agent("audit")
      .consumes(A, all(B))
      .publishes(C)
      .handle(([, parts]) => ({ n: 100 + parts.length }));
  }, SHORT_LEASE);
  fresh.pause();
  await old.publishMany(A, range(2));
  await eventually(async () => expect(await old.store.count({ type: B })).toBe(6));
  fresh.resume();
  expect((await old.runUntilIdle()).waiting).toEqual([]);
  expect((await outputs(old)).map(({ n }) => n)).toEqual([0, 1, 103, 103]);
});

test("a run whose context holds a newer payload is handed back for new code", async () => {
  const release = (Person: typeof A) => (flock: Flock) => {
    flock
      .agent("knows")
      .consumes(Person, { where: () => false })
      .handle(() => {});
    flock
      .agent("reader")
      .consumes(B)
      .withContext({ select: ({ board }) => board.latest({ type: "A" }) })
      .publishes(C)
      .handle((_, { context }) => ({ n: context.length }));
  };
  const old = await world.started(release(A), SHORT_LEASE);
  const fresh = await world.started(release(NewA), SHORT_LEASE);
  fresh.pause();
  await fresh.publishMany(NewA, noted(1));
  const result = old.run(B, { n: 0 });
  await eventually(() => expect(inspect(world.logged)).toContain("handed back"));
  fresh.resume();
  expect((await result).get(C)).toEqual([{ n: 1 }]);
});
