import { setImmediate as tick } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { CHAIN, Code, chain, hostSdk, named, paths, testFlock } from "./sdk.js";

describe.each([true, false])("with a context manager: %s", (contextManager) => {
  it("gives one trace per call when calls overlap", async () => {
    const spans = hostSdk({ contextManager });
    const { flock } = testFlock({ concurrency: 2 });
    chain(flock);
    const job = (n) =>
      flock.tracedRun(`job ${n}`, async (span) => {
        for (let wait = n; wait < 5; wait++) await tick();
        await flock.publish(Code, { n });
        await flock.runUntilIdle();
        return span.spanContext().traceId;
      });
    const traceIds = await Promise.all([0, 1, 2, 3, 4].map(job));
    for (const [n, traceId] of traceIds.entries()) {
      expect(paths(spans.filter((span) => span.spanContext().traceId === traceId))).toEqual([
        `job ${n}`,
        ...CHAIN.map((path) => `job ${n} > ${path}`),
      ]);
    }
  });

  it("nests, and leaves nothing active behind", async () => {
    const spans = hostSdk({ contextManager });
    const { flock } = testFlock();
    await flock.tracedRun("outer", async (span) => {
      span.setAttribute("customer", 7);
      await flock.tracedRun("inner", () => tick());
      await flock.publish(Code, { n: 1 });
    });
    await flock.publish(Code, { n: 2 });
    expect(paths(spans)).toEqual([
      "outer",
      "outer > inner",
      "outer > publish Code",
      "publish Code",
    ]);
    expect(named(spans, "outer")[0].attributes.customer).toBe(7);
  });
});

it.each([new Error("x".repeat(100_000)), "x", undefined])(
  "records what is thrown, and throws it on as it is (%#)",
  async (thrown) => {
    const spans = hostSdk();
    const failing = testFlock().flock.tracedRun("job", () => {
      throw thrown;
    });
    await expect(failing).rejects.toBe(thrown);
    expect(spans).toMatchObject([{ status: { code: 2 }, events: [{ name: "exception" }] }]);
    expect(JSON.stringify([spans[0].status, spans[0].events]).length).toBeLessThan(13_000);
  },
);

it("works with no SDK, on a span that records nothing", async () => {
  const recording = testFlock().flock.tracedRun("job", (span) =>
    span.setAttribute("a", 1).isRecording(),
  );
  expect(await recording).toBe(false);
});
