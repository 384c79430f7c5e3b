import { describe, expect, test } from "vitest";
import { A, B, items, newFlock, numbers, range, record } from "../core/fixtures.js";
import { STORES } from "./setup.js";

const QUEUE = (agent) => agent.consumes(A, B, { surplus: "queue" });
const BATCH = (agent) => agent.consumes(A, { batch: { size: 50 } });

describe.each(STORES)("%s", (_, newStore) => {
  test.each([
    ["a gate's queue", QUEUE],
    ["a partial batch", BATCH],
  ])("a caller who joins %s is told of its own artifact alone", async (_, declare) => {
    const flock = newFlock({ store: newStore() });
    record(declare(flock.agent("a")));
    await flock.publishMany(A, items(30));
    for (const n of range(2)) {
      const { waiting, artifacts, correlationId } = await flock.run(A, { n });
      const own = [{ artifactIds: [artifacts[0].id], has: ["A"] }];
      expect(waiting).toMatchObject(own);
      expect((await flock.status(correlationId)).waiting).toMatchObject(own);
    }
    expect((await flock.waiting())[0].artifactIds).toHaveLength(32);
  });

  test("a gate's queue keeps its order when members are cancelled", async () => {
    const flock = newFlock({ store: newStore() });
    const pairs = record(QUEUE(flock.agent("a")));
    for (const n of range(8)) await flock.publish(A, { n }, { correlationId: `w${n}` });
    for (const n of [0, 3, 7, 1]) await flock.cancel(`w${n}`);
    await flock.publishMany(B, items(5));
    const { waiting } = await flock.runUntilIdle();
    expect(numbers(pairs)).toEqual([2, 4, 5, 6].map((n, index) => [n, index]));
    expect(waiting).toMatchObject([{ has: ["B"], lacks: ["A"] }]);
  });
});

test("callers who share a large batch each get all its outputs, in copies of their own", async () => {
  const flock = newFlock();
  flock
    .agent("a")
    .consumes(A, { batch: { size: 120, timeout: "1m" } })
    .publishes(B, { fanOut: 120 })
    .handle((batch) => batch);
  const [first, second] = await Promise.all(items(120).map((item) => flock.run(A, item)));
  first.artifacts[1].payload.n = -1;
  expect(first.artifacts[1].payload).toEqual({ n: -1 });
  expect(second.artifacts.slice(1).map(({ payload }) => payload)).toEqual(items(120));
});
