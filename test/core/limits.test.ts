import { flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, B, items, latch, newFlock, numbers, range, record, turns } from "./fixtures.js";
import { play } from "./play.js";

const Anything = flockType("Anything", z.unknown());
const nested = (depth) => range(depth).reduce((inner) => [inner], 0);
const refusal = (limit) => ({
  code: "limit_exceeded",
  message: expect.stringContaining(`limits.${limit}`),
});

test.each([
  ["payloadBytes", () => "x".repeat(2 ** 24), () => "é".repeat(2 ** 23 + 1), 2 ** 25],
  ["depth", () => nested(100), () => nested(101), 101],
])("limits.%s has a default, and can be raised", async (limit, atLimit, pastLimit, raised) => {
  const flock = newFlock();
  await flock.publish(Anything, atLimit());
  await expect(flock.publish(Anything, pastLimit())).rejects.toMatchObject(refusal(limit));
  expect(await flock.store.count()).toBe(1);
  const roomy = newFlock({ limits: { [limit]: raised } });
  expect((await roomy.publish(Anything, pastLimit())).seq).toBe(1);
});

test.each([
  ["depth", () => nested(200_000)],
  ["payloadBytes", () => range(60).reduce((half) => [half, half], 0)],
  ["payloadBytes", () => new Array(2 ** 32 - 1)],
  ["payloadBytes", () => new Uint8Array(2 ** 24 + 1)],
])(
  "a payload far past limits.%s is refused without being walked whole (%#)",
  async (limit, make) => {
    await expect(newFlock().publish(Anything, make())).rejects.toMatchObject(refusal(limit));
  },
);

test("an output past a limit fails its run", async () => {
  const flock = newFlock({ limits: { payloadBytes: 100 } });
  flock
    .agent("wordy")
    .consumes(A)
    .publishes(Anything)
    .handle(() => "x".repeat(101));
  await expect(flock.run(A, { n: 1 })).rejects.toMatchObject({ cause: refusal("payloadBytes") });
});

test("limits.fanOut is checked at the declaration", async () => {
  const declare = (flock) => flock.agent("many").consumes(A).publishes(B, { fanOut: 10_001 });
  expect(() => declare(newFlock())).toThrow(/"many".*limits.fanOut/);
  const roomy = newFlock({ limits: { fanOut: 10_001 } });
  declare(roomy).handle(() => items(10_001));
  expect((await roomy.run(A, { n: 1 })).get(B)).toHaveLength(10_001);
});

test("at limits.queuedRuns publish refuses, and takes work again once there is room", async () => {
  const flock = newFlock({ concurrency: 1, limits: { queuedRuns: 2 } });
  const work = latch();
  flock
    .agent("slow")
    .consumes(A)
    .handle(() => work.opened);
  await play(flock, "A1");
  await turns();
  await play(flock, "A2 A3");
  await expect(play(flock, "A4")).rejects.toMatchObject(refusal("queuedRuns"));
  work.open();
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 3, published: 3 });
  expect(await play(flock, "A4")).toHaveLength(1);
});

test("past limits.waitingArtifacts a delivery is a dead letter, and partners still get in", async () => {
  const flock = newFlock({ limits: { waitingArtifacts: 2 } });
  const seen = record(flock.agent("join").consumes(A, B, { join: { by: ({ n }) => n } }));
  const published = await play(flock, "A1 A2 A3 B1 B2");
  const { failures } = await flock.runUntilIdle({ throwOnError: false });
  expect(failures).toMatchObject([{ inputs: [published[2]], error: refusal("waitingArtifacts") }]);
  await flock.retry(failures[0].runId);
  await flock.run(B, { n: 3 });
  expect(numbers(seen)).toEqual([
    [1, 1],
    [2, 2],
    [3, 3],
  ]);
});

test("a full gate whose latest wins still lets a newer artifact take an older one's place", async () => {
  const flock = newFlock({ limits: { waitingArtifacts: 1 } });
  const seen = record(flock.agent("gate").consumes(A, B));
  await play(flock, "A1 A2 B3");
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual([[2, 3]]);
});

test("a full batcher still takes the item that completes a batch", async () => {
  const flock = newFlock({ limits: { waitingArtifacts: 2 } });
  const seen = record(
    flock.agent("batch").consumes(A, { batch: { size: 2, by: ({ n }) => n % 2 } }),
  );
  await play(flock, "A1 A2 A3 A4");
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual([
    [1, 3],
    [2, 4],
  ]);
});
