import { describe, expect, test } from "vitest";
import { A, items, newFlock } from "../core/fixtures.js";
import { STORES } from "./setup.js";

describe.each(STORES)("limits.queuedRuns %s", (_, newStore) => {
  async function paused() {
    const flock = newFlock({ store: newStore(), limits: { queuedRuns: 20 } });
    flock
      .agent("a")
      .consumes(A)
      .handle(() => {});
    flock.pause();
    await flock.start();
    return flock;
  }

  test("holds for publishes made at once", async () => {
    const flock = await paused();
    const results = await Promise.allSettled(items(100).map((item) => flock.publish(A, item)));
    expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(20);
    expect(flock.stats().queued).toBe(20);
    await flock.close({ grace: 0 });
  });

  test("holds for several publishMany calls, which all finish", async () => {
    const flock = await paused();
    const calls = items(10).map(() => flock.publishMany(A, items(15)));
    await expect.poll(() => flock.stats().queued).toBeGreaterThanOrEqual(20);
    expect(await flock.store.count()).toBe(20);
    flock.resume();
    await Promise.all(calls);
    await flock.runUntilIdle();
    expect(await flock.runs({ status: "completed" })).toHaveLength(150);
    await flock.close();
  });
});
