import { once } from "node:events";
import { describe, expect, it } from "vitest";
import {
  codes,
  Done,
  fail,
  latch,
  never,
  numbers,
  STORES,
  settle,
  setup,
  Task,
  turns,
  until,
} from "./setup.js";

describe.each(STORES)("on %s", (_, newStore) => {
  function fed(produce, options = {}) {
    const { flock, logs } = setup({ store: newStore(), ...options });
    const stop = flock.source("feed", Task, produce, { tags: ["fed"] });
    const agent = flock
      .agent("copier")
      .consumes(Task, { from: ["feed"] })
      .publishes(Done)
      .handle((task) => task);
    const reach = (count) =>
      flock.runUntil(async () => (await numbers(flock, Done)).length >= count);
    return { flock, logs, stop, agent, reach };
  }

  it.each(["close()", "its stop function"])(
    "sets up at start(), never blocks runUntilIdle(), and cleans up at %s",
    async (how) => {
      const steps = [];
      const { flock, stop, reach } = fed(async function* (signal) {
        steps.push("set up");
        try {
          yield* [{ n: 1 }, { n: 2 }];
          if (!signal.aborted) await once(signal, "abort");
          yield { n: 3 };
        } finally {
          await turns();
          steps.push("cleaned up");
        }
      });
      await flock.runUntilIdle();
      expect(steps).toEqual([]);
      await reach(2);
      await flock.runUntilIdle();
      const [first, second] = await flock.store.query({ type: Task });
      expect(first).toMatchObject({ producedBy: "feed", tags: ["fed"] });
      expect(first.correlationId).not.toBe(second.correlationId);

      await (how === "close()" ? flock.close() : stop());
      expect(steps).toEqual(["set up", "cleaned up"]);
    },
  );

  it("is read no faster than the flock works, and can be stopped while it is held back", async () => {
    let read = 0;
    const endless = function* () {
      for (;;) yield { n: read++ };
    };
    const { flock, stop, agent } = fed(endless, { concurrency: 1, limits: { queuedRuns: 20 } });
    const work = latch();
    agent.handle(() => work.opened);
    await flock.start();
    await until(() => flock.stats().queued >= 15);
    await turns(50);
    expect(read).toBeLessThan(25);
    await stop();
    work.open();
    expect((await flock.runUntilIdle()).runs).toBe((await numbers(flock, Task)).length);
  });

  it("lets the host's timers run beside an endless producer", async () => {
    const { flock, stop } = fed(function* () {
      for (;;) yield { n: 1 };
    });
    await flock.start();
    await new Promise((resolve) => setTimeout(resolve, 5));
    await stop();
    expect((await flock.runUntilIdle()).runs).toBeGreaterThan(0);
  });

  it("reports a bad item and goes on, and reports the error that ends the producer", async () => {
    const ended = latch();
    const { flock } = fed(async function* () {
      yield* [{ n: 1 }, { n: "bad" }, { n: 2 }];
      ended.open();
      fail();
    });
    await flock.start();
    await ended.opened;
    const report = await settle(flock);
    expect(codes(report)).toEqual(["invalid_payload", undefined]);
    expect(report.failures[1]).toMatchObject({ agent: "feed", error: { message: "boom" } });
    expect(await numbers(flock, Done)).toEqual([1, 2]);
  });

  it("starts at once when added to a started flock, under a name that is free", async () => {
    const { flock, stop, reach } = fed(() => [{ n: 1 }]);
    await reach(1);
    expect(() => flock.source("feed", Task, () => [])).toThrow('"feed"');
    expect(() => flock.source("copier", Task, () => [])).toThrow('"copier"');
    await stop();
    flock.source("feed", Task, () => [{ n: 2 }]);
    await reach(2);
    expect(await numbers(flock, Done)).toEqual([1, 2]);
  });

  it("holds close() no longer than its grace when the producer ignores its signal", async () => {
    const { flock, reach } = fed(async function* () {
      yield { n: 1 };
      await never();
    });
    await reach(1);
    await flock.close({ grace: 5 });
    expect(flock.stats().state).toBe("closed");
  });
});
