import { describe, expect, test, vi } from "vitest";
import { A, B, C, items, newFlock } from "../core/fixtures.js";
import { countRows, STORES } from "./setup.js";

const THREAD = { correlationId: "thread" };

describe.each(STORES)("in a long workflow %s", (_, newStore) => {
  async function longWorkflow() {
    const store = newStore();
    const flock = newFlock({ store, maxAgentIterations: 1000 });
    flock
      .agent("echo")
      .consumes(A)
      .publishes(B)
      .handle((item) => item);
    await flock.publishMany(A, items(70), THREAD);
    await flock.runUntilIdle();
    return { store, flock };
  }

  test("requests() and cancel() find its open work, and no other's", async () => {
    const { flock } = await longWorkflow();
    flock
      .agent("ask")
      .consumes(C, { batch: { size: 2 } })
      .publishes(B)
      .askHuman();
    flock
      .agent("collect")
      .consumes(C, { batch: { size: 100 } })
      .handle(() => {});
    for (const correlationId of ["thread", "other", "other", "other", "other", "thread"])
      await flock.publish(C, { n: 0 }, { correlationId });
    await flock.runUntilIdle();
    expect(await flock.requests(THREAD)).toMatchObject([{ correlationId: "other" }, THREAD]);
    // The two artifacts that wait for "collect".
    expect(await flock.cancel("thread")).toBe(2);
    await flock.run(C, { n: 0 }, THREAD);
    await flock.run(C, { n: 0 }, THREAD);
    expect(await flock.cancel("thread")).toBe(3);
    expect(await flock.requests()).toHaveLength(3);
  });

  test("a repeated idempotency key reads only its own work", async () => {
    const { store, flock } = await longWorkflow();
    const call = () => flock.run(A, { n: 7 }, { ...THREAD, idempotencyKey: "key" });
    await call();
    await flock.publishMany(A, items(40), THREAD);
    await flock.runUntilIdle();
    const reads = [countRows(store, "runs"), countRows(store, "artifacts")];
    expect((await call()).get(B)).toEqual([{ n: 7 }]);
    for (const { rows } of reads) expect(rows).toBeLessThan(10);
  });

  test("a caller who gives up reads and cancels only its own work", async () => {
    const { store, flock } = await longWorkflow();
    flock
      .agent("collect")
      .consumes(A, { batch: { size: 100 } })
      .handle(() => {});
    flock.pause();
    await flock.publishMany(A, items(40), THREAD);
    const caller = new AbortController();
    const call = flock.run(A, { n: 0 }, { ...THREAD, signal: caller.signal });
    await vi.waitFor(() => expect(flock.stats().queued).toBe(41));
    const reads = [countRows(store, "runs"), countRows(store, "deliveries")];
    caller.abort();
    await expect(call).rejects.toThrow();
    await vi.waitFor(() => expect(flock.stats().queued).toBe(40));
    for (const { rows } of reads) expect(rows).toBeLessThan(5);
    await vi.waitFor(async () => {
      const { runs, waiting } = await flock.status("thread");
      expect(runs).toMatchObject({ queued: 40, cancelled: 1 });
      expect(waiting[0]?.artifactIds).toHaveLength(40);
    });
  });
});
