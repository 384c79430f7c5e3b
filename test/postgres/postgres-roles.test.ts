import { Flock } from "flock-agents";
import { expect, test } from "vitest";
import { A, B, C, eventually, latch, range, same, sorted, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const echo = (flock: Flock) => flock.agent("echo").consumes(A).publishes(B).handle(same);
const PUBLISH_ONLY = { postgres: { publishOnly: true } };

test("a publish-only flock runs nothing, and gets its results from the workers", async () => {
  const worked: string[] = [];
  const declare = (flock: Flock, name: string) =>
    flock
      .agent("echo")
      .consumes(A)
      .publishes(B)
      .handle((a) => {
        worked.push(name);
        return a;
      });
  const front = await world.started(declare, PUBLISH_ONLY);
  const result = front.run(A, { n: 1 });
  await world.started(declare);
  expect([(await result).get(B), worked]).toEqual([[{ n: 1 }], ["flock 2"]]);
});

test("a flock without agents feeds the workers' filters and gates, and sees their work as running", async () => {
  const front = await world.started(undefined, PUBLISH_ONLY);
  const worker = await world.started((flock) => {
    flock
      .agent("odd")
      .consumes(A, { where: ({ n }) => n % 2 === 1 })
      .publishes(B)
      .handle(same);
    flock
      .agent("gate")
      .consumes(A, B)
      .publishes(C)
      .handle(([a, b]) => ({ n: a.n + b.n }));
  });
  expect((await front.run(A, { n: 3 })).get(C)).toEqual([{ n: 6 }]);
  expect((await front.run(A, { n: 2 })).get(B)).toEqual([]);

  worker.pause();
  const { correlationId } = await front.publish(A, { n: 5 });
  await eventually(async () =>
    expect(await front.status(correlationId)).toMatchObject({
      status: "running",
      runs: { queued: 1 },
    }),
  );
});

test("what is published while every worker is down waits for them", async () => {
  await (await world.started(echo)).close();
  const front = world.flock(undefined, PUBLISH_ONLY);
  await front.publishMany(A, range(3));
  expect((await front.runUntilIdle()).waiting).toHaveLength(3);
  await world.flock(echo).runUntilIdle();
  expect(sorted(await front.store.getByType(B))).toEqual(range(3));
});

test("in a rolling deploy, each flock leaves to the other the agents and subscriptions it lacks", async () => {
  const postgres = { takeOverAfter: "2s" } as const;
  const old = await world.started(echo, { postgres });
  await world.started(
    (flock) => {
      flock.agent("echo").consumes(A).consumes(C).publishes(B).handle(same);
      flock
        .agent("added")
        .consumes(A)
        .publishes(C)
        .handle(({ n }) => ({ n: n + 10 }));
    },
    { postgres },
  );
  await old.publishMany(A, range(10));
  expect((await old.runUntilIdle()).waiting).toEqual([]);
  expect(sorted(await old.store.getByType(B))).toEqual(range(20));
});

test("removeAgent leaves the work to flocks that have the agent, and the last one drops it", async () => {
  const [first, second] = await world.pair(echo);
  first.pause();
  second.pause();
  await first.publish(A, { n: 0 });
  await first.removeAgent("echo");
  await first.publish(A, { n: 1 });
  second.resume();
  expect((await first.runUntilIdle()).dropped).toEqual([]);
  expect(await first.store.getByType(B)).toEqual(range(2));

  second.pause();
  await second.publish(A, { n: 2 });
  await second.removeAgent("echo");
  await first.publish(A, { n: 3 });
  expect(await first.runUntilIdle()).toMatchObject({
    dropped: [{ reason: "removed" }],
    waiting: [],
  });
});

test("a flock takes no more than it has slots for, and none while paused", async () => {
  const release = latch();
  const worked: string[] = [];
  const declare = (flock: Flock, name: string) =>
    flock
      .agent("echo")
      .consumes(A)
      .handle(async () => {
        worked.push(name);
        if (name === "flock 1") await release.opened;
      });
  const busy = await world.started(declare, { concurrency: 2 });
  await busy.publishMany(A, range(10));
  await eventually(() => expect(worked).toHaveLength(2));
  await world.started(declare);
  await eventually(() => expect(worked).toHaveLength(10));
  busy.pause();
  release.open();
  await busy.publishMany(A, range(10));
  await busy.runUntilIdle();
  expect(worked.slice(2)).toEqual(Array(18).fill("flock 2"));
});

test("close hands an unfinished run over at once, without waiting for a lease to end", async () => {
  const began = latch();
  const postgres = { takeOverAfter: "1h" } as const;
  const stuck = await world.started(
    (flock) =>
      flock
        .agent("echo")
        .consumes(A)
        .publishes(B)
        .handle(() => {
          began.open();
          return new Promise<never>(() => {});
        }),
    { postgres },
  );
  await stuck.publish(A, { n: 1 });
  await began.opened;
  const next = await world.started(echo, { postgres });
  await stuck.close({ grace: 0 });
  await next.runUntilIdle();
  expect(await next.store.getByType(B)).toEqual([{ n: 1 }]);
});

test("close leaves partial batches to a flock that stays, and the last flock runs them", async () => {
  const [first, second] = await world.pair((flock) =>
    flock
      .agent("batch")
      .consumes(A, { batch: { size: 9 } })
      .publishes(B)
      .handle((all) => ({ n: all.length })),
  );
  await first.publish(A, { n: 1 });
  await first.close();
  await second.publish(A, { n: 2 });
  await second.close();
  expect(await world.flock().store.getByType(B)).toEqual([{ n: 2 }]);
});

test("close waits for a run() whose work is in another flock", async () => {
  const [front, worker] = await world.pair(echo);
  front.pause();
  worker.pause();
  const result = front.run(A, { n: 1 });
  await eventually(async () => expect(await worker.store.count()).toBe(1));
  const closing = front.close();
  worker.resume();
  expect((await result).get(B)).toEqual([{ n: 1 }]);
  await closing;
});

test("a stream is read no faster than the cluster works", async () => {
  const worker = await world.started(echo);
  const front = await world.started(echo, { ...PUBLISH_ONLY, limits: { queuedRuns: 20 } });
  worker.pause();
  const publishing = front.publishMany(A, range(100).values());
  await eventually(async () => expect(await front.store.count()).toBeGreaterThanOrEqual(20));
  expect(await front.store.count()).toBeLessThanOrEqual(40);
  worker.resume();
  expect(await publishing).toBe(100);
});

test("two flocks cannot share one store object", async () => {
  const first = await world.started(echo);
  const second = new Flock({ store: first.store });
  await expect(second.start()).rejects.toMatchObject({ code: "store_locked" });
  await second.close();
  expect((await first.run(A, { n: 1 })).get(B)).toEqual([{ n: 1 }]);
});
