import { expect, test } from "vitest";
import { A, B, fail, isPending, items, latch, newFlock, turns } from "./fixtures.js";

async function* streamOf(payloads) {
  yield* payloads;
}

test.each([
  ["an array", (list) => list],
  ["an iterator", (list) => list.values()],
  ["an async iterable", streamOf],
])("%s is published in order, each item a workflow", async (_, wrap) => {
  const flock = newFlock();
  expect(await flock.publishMany(A, wrap(items(600)), { tags: ["bulk"] })).toBe(600);
  const stored = await flock.store.query({ tags: ["bulk"] });
  expect(stored.map(({ payload }) => payload)).toEqual(items(600));
  expect(new Set(stored.map(({ correlationId }) => correlationId)).size).toBe(600);
});

test("one bad item refuses a whole array, and ends a stream where it stands", async () => {
  const flock = newFlock();
  const list = [{ n: 0 }, { n: 1 }, { n: "two" }, { n: 3 }];
  await expect(flock.publishMany(A, list)).rejects.toThrow(/A payload at index 2.*n: /);
  await expect(flock.publishMany(B, streamOf(list))).rejects.toThrow(/B payload at index 2/);
  expect(await flock.store.getByType(A)).toEqual([]);
  expect(await flock.store.getByType(B)).toEqual(items(2));
});

test("a stream's own error reaches the caller, and what came before it stays", async () => {
  const flock = newFlock();
  async function* broken() {
    yield { n: 0 };
    fail("cable cut");
  }
  await expect(flock.publishMany(A, broken())).rejects.toThrow("cable cut");
  expect(await flock.store.count()).toBe(1);
});

test("a stream is read no faster than the agents work", async () => {
  const flock = newFlock({ concurrency: 2 });
  const work = latch();
  flock
    .agent("slow")
    .consumes(A)
    .handle(() => work.opened);
  let read = 0;
  function* counted() {
    while (read < 5000) yield { n: read++ };
  }
  const publishing = flock.publishMany(A, counted());
  for (let before = -1; before !== read; await turns(5)) before = read;
  expect(read).toBeLessThan(1100);
  work.open();
  expect(await publishing).toBe(5000);
  expect((await flock.runUntilIdle()).runs).toBe(5000);
});

test("at limits.queuedRuns an array waits for room", async () => {
  const flock = newFlock({ concurrency: 1, limits: { queuedRuns: 3 } });
  const work = latch();
  flock
    .agent("slow")
    .consumes(A)
    .handle(() => work.opened);
  const publishing = flock.publishMany(A, items(20));
  expect(await isPending(publishing)).toBe(true);
  work.open();
  await publishing;
  expect((await flock.runUntilIdle()).runs).toBe(20);
});

test.each([["import"], [({ n }) => `row ${n}`]])(
  "an idempotency key makes a second import add only what is new",
  async (idempotencyKey) => {
    const flock = newFlock();
    await flock.publishMany(A, items(3), { idempotencyKey });
    await flock.publishMany(A, items(5), { idempotencyKey });
    expect(await flock.store.getByType(A)).toEqual(items(5));
  },
);

test.each([{ n: 1 }, "text", undefined])("%j is refused as no iterable", async (value) => {
  await expect(newFlock().publishMany(A, value)).rejects.toThrow(/takes an array/);
});
