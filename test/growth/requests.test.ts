import { describe, expect, test } from "vitest";
import { A, B, items, newFlock } from "../core/fixtures.js";
import { countRows, STORES } from "./setup.js";

describe.each(STORES)("the work of one workflow %s", (_, newStore) => {
  test.each([
    ["requests", (agent) => agent.askHuman()],
    ["deadLetters", (agent) => agent.handle(() => Promise.reject(new Error("no")))],
  ])("%s() reads only its runs, shared ones included", async (method, finish) => {
    const store = newStore();
    const flock = newFlock({ store });
    finish(
      flock
        .agent("a")
        .consumes(A, { batch: { size: 2 } })
        .publishes(B),
    );
    await flock.publishMany(A, items(40));
    await flock.runUntilIdle({ throwOnError: false });
    const [first, second] = await store.query({ type: A, limit: 2 });
    const read = countRows(store, "runs");
    for (const { correlationId } of [first, second]) {
      const found = await flock[method]({ correlationId });
      expect(found).toMatchObject([{ inputs: [{ id: first.id }, { id: second.id }] }]);
    }
    expect(read.rows).toBe(2);
  });
});
