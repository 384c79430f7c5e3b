import { expect, test } from "vitest";
import { A, B, C, D, items, newFlock, numbered, turns } from "./fixtures.js";

const [E, F] = [numbered("E"), numbered("F")];

test("100,000 inputs go through five agents on default settings", {
  timeout: 240_000,
}, async () => {
  const flock = newFlock();
  flock
    .agent("left")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  flock
    .agent("right")
    .consumes(A)
    .publishes(C)
    .handle(async (a) => a);
  flock
    .agent("difference")
    .consumes(B, C)
    .publishes(D)
    .handle(([b, c]) => ({ n: Math.abs(b.n - c.n) }));
  flock
    .agent("count")
    .consumes(D)
    .publishes(E)
    .handle(({ n }) => ({ n: n + 1 }));
  flock
    .agent("total")
    .consumes(E, { batch: { size: 1000 } })
    .publishes(F)
    .handle((list) => ({ n: list.reduce((sum, { n }) => sum + n, 0) }));
  await flock.publishMany(A, items(100_000));
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 400_100, waiting: [], dropped: [] });
  expect(await flock.store.getByType(F)).toEqual(Array(100).fill({ n: 1000 }));
});

test("10,000 submissions in one gate at once all find their own partners", {
  timeout: 120_000,
}, async () => {
  const flock = newFlock({ concurrency: 20_000 });
  const held = [];
  let mixed = 0;
  flock
    .agent("quick")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  flock
    .agent("slow")
    .consumes(A)
    .publishes(C)
    .handle((a) => new Promise((resolve) => held.push(() => resolve(a))));
  flock
    .agent("gate")
    .consumes(B, C)
    .handle(([b, c]) => b.n === c.n || mixed++);
  await flock.publishMany(A, items(10_000));
  while (held.length < 10_000) await turns();
  for (const release of held.reverse()) release();
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 30_000, waiting: [], dropped: [] });
  expect(mixed).toBe(0);
});
