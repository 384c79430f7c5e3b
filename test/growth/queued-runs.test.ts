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
});
