import { FlockError, TimeoutError } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import {
  advance,
  codes,
  Done,
  delay,
  fail,
  fakeClock,
  heard,
  latch,
  never,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
  turns,
} from "./setup.js";

const worker = (flock) => flock.agent("worker").consumes(Task).publishes(Done);

describe("retry", () => {
  it.each([
    ["doubles from 100 ms", undefined, [0, 100, 300, 700]],
    ["stops doubling at a minute", "40s", [0, 40_000, 100_000, 160_000]],
    ["follows a function", (failures) => failures * 5, [0, 5, 15, 30]],
  ])("counts the first attempt, and its backoff %s", async (_, backoff, expected) => {
    fakeClock();
    const { flock } = setup();
    const zero = Date.now();
    const times = [];
    worker(flock)
      .retry({ attempts: 4, backoff })
      .handle(() => times.push(Date.now() - zero) && fail());
    await flock.publish(Task, { n: 1 });
    await advance(600_000);
    expect(times).toEqual(expected);
    expect(await flock.deadLetters()).toMatchObject([{ attempts: 4 }]);
  });

  it.each([
    ["unless asked", undefined, new Error("boom")],
    [
      "for an error that says it is no use",
      { attempts: 3 },
      new FlockError("conflict", "no", { retryable: false }),
    ],
  ])("does not happen %s", async (_, retry, error) => {
    const { flock } = setup();
    const handler = vi.fn(() => Promise.reject(error));
    const agent = worker(flock).handle(handler);
    if (retry) agent.retry(retry);
    await expect(flock.run(Task, { n: 1 })).rejects.toMatchObject({ cause: error });
    await expect(flock.invoke(agent, { n: 1 })).rejects.toBe(error);
    expect(handler).toHaveBeenCalledTimes(2);
  });

  it.each([
    ["frees the flock's slot while it waits", Infinity, [1, 0]],
    ["keeps the order under maxConcurrency(1)", 1, [0, 1]],
  ])("%s", async (_, limit, order) => {
    fakeClock();
    const { flock } = setup({ concurrency: 1 });
    worker(flock)
      .maxConcurrency(limit)
      .retry({ attempts: 2 })
      .handle((task, { attempt }) => (task.n === 0 && attempt === 1 ? fail() : task));
    await flock.publishMany(Task, tasks(2));
    await advance(100);
    expect(await numbers(flock, Done)).toEqual(order);
  });
});

describe.each(STORES)("on %s", (_, newStore) => {
  it("gives each attempt the same runId and a fresh input, and keeps only the last one's effects", async () => {
    const { flock } = setup({ store: newStore() });
    const retrying = heard(flock, "run:retrying");
    const seen = [];
    worker(flock)
      .retry({ attempts: 3, backoff: 0 })
      .handle(async (task, { runId, attempt, memory }) => {
        memory.agent.append("tries", attempt);
        seen.push({ runId, n: task.n++, tries: await memory.agent.get("tries") });
        return [() => fail(), () => ({ n: "bad" }), () => task][attempt - 1]();
      });
    const result = await flock.run(Task, { n: 1 });
    expect(seen).toEqual(
      [1, 2, 3].map((attempt) => ({ runId: seen[0].runId, n: 1, tries: [attempt] })),
    );
    expect([result.runs, result.get(Done), retrying.length]).toEqual([1, [{ n: 2 }], 2]);
  });

  it("times out a handler that ignores its signal, and discards all it does late", async () => {
    const { flock } = setup({ store: newStore(), concurrency: 1 });
    const chunks = heard(flock, "run:chunk");
    const late = latch();
    const onPostEvaluate = vi.fn();
    let signal = AbortSignal.abort();
    flock
      .agent("helper")
      .consumes(Step)
      .handle(() => fail("instructed"));
    worker(flock)
      .timeout(5)
      .withUtilities({ onPostEvaluate })
      .handle(async (task, ctx) => {
        signal = ctx.signal;
        await late.opened;
        ctx.stream("late");
        ctx.instruct("helper", task);
        return task;
      });
    await flock.publishMany(Task, tasks(2));
    expect(codes(await settle(flock))).toEqual(["timeout", "timeout"]);
    expect(signal.reason).toBeInstanceOf(TimeoutError);

    late.open();
    await turns();
    expect(await flock.runUntilIdle()).toMatchObject({ runs: 0, published: 0 });
    expect([chunks, onPostEvaluate.mock.calls]).toEqual([[], []]);
  });
});

describe("timeout", () => {
  it("counts for each attempt, and not in the queue", async () => {
    fakeClock();
    const { flock } = setup({ concurrency: 1 });
    worker(flock)
      .timeout(1000)
      .retry({ attempts: 2 })
      .handle((task, { attempt }) =>
        delay(attempt === 1 ? 1500 : 900).then(() => ({ n: task.n * 10 + attempt })),
      );
    await flock.publishMany(Task, tasks(3));
    await advance(10_000);
    expect((await numbers(flock, Done)).sort((a, b) => a - b)).toEqual([2, 12, 22]);
  });

  it("swallows a late rejection", async () => {
    const { flock, logs } = setup();
    const late = latch();
    const agent = worker(flock)
      .timeout(1)
      .handle(() => late.opened.then(() => fail()));
    await expect(flock.invoke(agent, { n: 1 })).rejects.toBeInstanceOf(TimeoutError);
    late.open();
    await turns();
    expect(logs).toEqual([]);
  });

  it("covers hooks and the context provider", async () => {
    const { flock } = setup();
    worker(flock)
      .timeout(1)
      .withUtilities({ onPreConsume: never })
      .handle((task) => task);
    flock
      .agent("reader")
      .consumes(Task)
      .timeout(1)
      .withContext({ select: never })
      .handle(() => {});
    await flock.publish(Task, { n: 1 });
    expect(codes(await settle(flock))).toEqual(["timeout", "timeout"]);
  });
});
