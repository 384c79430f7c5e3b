import { setImmediate as tick } from "node:timers/promises";
import { trace } from "@opentelemetry/api";
import { ParentBasedSampler } from "@opentelemetry/sdk-trace";
import { WorkflowError } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, it, vi } from "vitest";
import { scratchPaths } from "../store/scratch.js";
import {
  Bugs,
  CHAIN,
  Code,
  chain,
  hostSdk,
  idOf,
  named,
  paths,
  Review,
  Risks,
  testFlock,
} from "./sdk.js";

const scratch = scratchPaths();

it("puts each run under the span that produced its input, with 40 workflows in one slot", async () => {
  const spans = hostSdk();
  const { flock } = testFlock({ concurrency: 1 });
  chain(flock);
  const roots = await Promise.all(Array.from({ length: 40 }, (_, n) => flock.publish(Code, { n })));
  await flock.runUntilIdle();
  for (const { correlationId } of roots) {
    const own = spans.filter((span) => span.attributes["gen_ai.conversation.id"] === correlationId);
    expect(paths(own)).toEqual(CHAIN);
  }
});

it("links a gate to the producers of its other inputs", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  flock
    .agent("gate")
    .consumes(Bugs, Risks)
    .handle(() => {});
  const risks = await flock.publish(Risks, { n: 1 });
  await flock.publish(Bugs, { n: 1 });
  await flock.runUntilIdle();
  expect(paths(spans)).toContain("publish Bugs > invoke_agent gate");
  expect(named(spans, "invoke_agent gate")[0].links).toMatchObject([
    {
      context: { spanId: idOf(named(spans, "publish Risks")[0]) },
      attributes: { "flock.artifact.id": risks.id },
    },
  ]);
});

it("bounds the links of a big batch, whatever the SDK allows", async () => {
  const spans = hostSdk({ spanLimits: { linkCountLimit: 10_000 } });
  const { flock } = testFlock();
  flock
    .agent("sum")
    .consumes(Code, { batch: { size: 500 } })
    .handle(() => {});
  await flock.publishMany(
    Code,
    Array.from({ length: 500 }, (_, n) => ({ n })),
  );
  await flock.runUntilIdle();
  const [run] = named(spans, "invoke_agent sum");
  expect(run.links).toHaveLength(128);
  expect(run.attributes).toMatchObject({ "flock.run.inputs": 500, "flock.run.trigger": "batch" });
  expect(run.parentSpanContext.spanId).toBe(idOf(named(spans, "publish Code").at(-1)));
});

it("keeps the parent across a restart", async () => {
  const spans = hostSdk();
  const path = scratch();
  const first = testFlock({ store: sqliteStore(path) }).flock;
  chain(first);
  first.pause();
  await first.publish(Code, { n: 1 });
  await first.close({ grace: 0 });
  expect(paths(spans)).toEqual(["publish Code"]);

  const second = testFlock({ store: sqliteStore(path) }).flock;
  chain(second);
  await second.runUntilIdle();
  expect(paths(spans)).toEqual(CHAIN);
});

it("records nothing that follows from an unsampled publication", async () => {
  const root = {
    shouldSample: vi.fn(() => ({ decision: 2 })).mockReturnValueOnce({ decision: 0 }),
  };
  const spans = hostSdk({ sampler: new ParentBasedSampler({ root }) });
  const { flock } = testFlock();
  chain(flock);
  expect((await flock.run(Code, { n: 1 })).get(Review)).toEqual([{ n: 1 }]);
  expect(spans).toEqual([]);
  await flock.run(Code, { n: 2 });
  expect(paths(spans)).toEqual(CHAIN);
});

it("puts publish and invoke under the host's span, and a handler's spans under its run", async () => {
  const spans = hostSdk();
  const tracer = trace.getTracer("host");
  const { flock } = testFlock();
  const agent = flock
    .agent("a")
    .consumes(Code)
    .handle(async () => {
      await tick();
      tracer.startSpan("query").end();
    });
  await tracer.startActiveSpan("GET", async (span) => {
    await flock.run(Code, { n: 1 });
    await flock.invoke(agent, { n: 1 });
    span.end();
  });
  expect(paths(spans).filter((path) => path.endsWith("query"))).toEqual([
    "GET > invoke_agent a > query",
    "GET > publish Code > invoke_agent a > query",
  ]);
});

it("continues the trace of replyTo, or links to it from the caller's", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  const replyTo = await flock.publish(Code, { n: 1 });
  await flock.publish(Bugs, { n: 1 }, { replyTo });
  await flock.tracedRun("later", () => flock.publish(Risks, { n: 1 }, { replyTo }));
  expect(paths(spans)).toEqual([
    "later",
    "later > publish Risks",
    "publish Code",
    "publish Code > publish Bugs",
  ]);
  expect(named(spans, "publish Risks")[0].links[0].context.spanId).toBe(idOf(spans[0]));
});

it("begins a trace with each timer firing and each item of a source", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  flock
    .agent("clock")
    .schedule({ every: 1, maxRepeats: 1 })
    .handle(() => {});
  flock.source("inbox", Code, () => [{ n: 1 }]);
  await flock.tracedRun("boot", () => flock.start());
  await expect.poll(() => paths(spans)).toEqual(["boot", "invoke_agent clock", "publish Code"]);
});

it("gives each attempt a span, and puts the error's consumer under the last", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  flock
    .agent("flaky")
    .consumes(Code)
    .retry({ attempts: 2, backoff: 0 })
    .handle(() => {
      throw new RangeError("no");
    });
  flock
    .agent("medic")
    .consumes(WorkflowError)
    .handle(() => {});
  await flock.publish(Code, { n: 1 });
  await flock.runUntilIdle({ throwOnError: false });
  const attempts = named(spans, "invoke_agent flaky");
  expect(attempts).toMatchObject(
    [1, 2].map((number) => ({
      status: { code: 2, message: "no" },
      attributes: { "flock.run.attempt": number, "error.type": "RangeError" },
      events: [{ name: "exception", attributes: { "exception.message": "no" } }],
    })),
  );
  expect(named(spans, "invoke_agent medic")[0].parentSpanContext.spanId).toBe(idOf(attempts[1]));
});

it("ends the span of a run that times out", async () => {
  const spans = hostSdk();
  const { flock } = testFlock();
  const agent = flock
    .agent("stuck")
    .consumes(Code)
    .timeout(1)
    .handle(() => new Promise(() => {}));
  await expect(flock.invoke(agent, { n: 1 })).rejects.toThrow("did not finish");
  expect(spans[0].attributes["error.type"]).toBe("timeout");
});
