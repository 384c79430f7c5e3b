import { setTimeout as sleep } from "node:timers/promises";
import type { Engine, Flock } from "flock-agents";
import { expect, test } from "vitest";
import { A, B, C, D, eventually, latch, range, same, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const QUIETLY = { throwOnError: false };
const front = () => world.started(undefined, { postgres: { publishOnly: true } });
const fanOut = (flock: Flock, count: number) =>
  flock
    .agent("split")
    .consumes(A)
    .publishes(B, { fanOut: count })
    .handle(() => range(count));
const codesOf = async (flock: Flock) => (await flock.deadLetters()).map(({ error }) => error.code);

/** An engine whose every call uses 100 tokens. */
const spending = (during: () => unknown): Engine => ({
  async evaluate({ input, reserve }) {
    const call = await reserve({ model: "m", estimateInputTokens: () => 60, maxOutputTokens: 40 });
    await during();
    call.settle({ inputTokens: 60, outputTokens: 40 });
    return input;
  },
});

test("a cap on runs is exact across processes, spares other calls, and ends with the call", async () => {
  const workers = new Set<string>();
  const declare = (flock: Flock, name: string) => {
    fanOut(flock, 20);
    flock
      .agent("work")
      .consumes(B)
      .publishes(C)
      .handle(async (b) => {
        workers.add(name);
        await eventually(() => expect(workers.size).toBe(2));
        return b;
      });
  };
  await world.pair(declare, { concurrency: 2 });
  const caller = await front();
  const [capped, free] = await Promise.all([
    caller.run(A, { n: 1 }, { budget: { runs: 8 }, correlationId: "chat", ...QUIETLY }),
    caller.run(A, { n: 2 }, { correlationId: "chat" }),
  ]);
  expect([capped.get(C).length, free.get(C).length]).toEqual([7, 20]);
  expect(await codesOf(caller)).toEqual(Array(13).fill("budget_exceeded"));

  for (const { runId } of await caller.deadLetters()) await caller.retry(runId);
  await caller.runUntilIdle(QUIETLY);
  expect(await caller.store.count({ type: C })).toBe(40);
});

test.each([{ tokens: 500 }, { usd: 0.0005 }])(
  "model calls in two processes stay within %o",
  async (budget) => {
    let calls = 0;
    const engine = spending(() => sleep(20, calls++));
    await world.pair(
      (flock) => {
        fanOut(flock, 12);
        flock.agent("ask").consumes(B).publishes(C).withEngine(engine);
      },
      { concurrency: 4, prices: { m: { input: 1, output: 1 } } },
    );
    const result = await (await front()).run(A, { n: 1 }, { budget, ...QUIETLY });
    expect([calls, result.get(C).length, result.failures.length]).toEqual([5, 5, 7]);
  },
);

test("what follows a join of two calls counts for both", async () => {
  const worker = await world.started((flock) => {
    flock
      .agent("join")
      .consumes(A, B, { join: { by: ({ n }) => n } })
      .publishes(C)
      .handle(([a]) => a);
    flock.agent("after").consumes(C).publishes(D).handle(same);
  });
  await worker.run(A, { n: 1 });
  const result = await (await front()).run(B, { n: 1 }, { budget: { runs: 1 }, ...QUIETLY });
  expect(result).toMatchObject({ status: "failed", failures: [{ agent: "after" }] });
});

test("the work of a caller that is gone stays capped, until a dead letter is retried", async () => {
  const worker = await world.started((flock) => {
    flock.agent("first").consumes(A).publishes(B).handle(same);
    flock.agent("second").consumes(B).publishes(C).handle(same);
  });
  worker.pause();
  const caller = await front();
  const result = caller.run(A, { n: 1 }, { budget: { runs: 1 } }).catch((error) => error.code);
  await eventually(async () => expect(await worker.store.count()).toBe(1));
  await caller.close({ grace: 0 });
  expect(await result).toBe("closed");
  worker.resume();
  await worker.runUntilIdle(QUIETLY);
  expect(await codesOf(worker)).toEqual(["budget_exceeded"]);

  for (const { runId } of await worker.deadLetters()) await worker.retry(runId);
  await worker.runUntilIdle();
  expect(await worker.store.getByType(C)).toEqual([{ n: 1 }]);
});

test("a run that is taken over counts once, and its unfinished model call is paid for", async () => {
  const began = latch();
  const ask = (engine: Engine) => (flock: Flock) => {
    flock.agent("ask").consumes(A).publishes(B).withEngine(engine);
    flock.agent("again").consumes(B).publishes(C).withEngine(engine);
  };
  const stuck = await world.started(ask(spending(() => new Promise(() => began.open()))));
  const budget = { runs: 2, tokens: 200 };
  const result = (await front()).run(A, { n: 1 }, { budget, ...QUIETLY });
  await began.opened;
  await world.started(ask(spending(() => {})));
  await stuck.close({ grace: 0 });
  expect((await result).failures).toMatchObject([
    { agent: "again", error: { message: expect.stringContaining("budget.tokens is 200") } },
  ]);
});

test("an agent that a run calls, and what it publishes early, come under the budget", async () => {
  let calls = 0;
  const engine = spending(() => calls++);
  await world.started((flock) => {
    const helper = flock.agent("helper").consumes(D).publishes(C).withEngine(engine);
    flock
      .agent("caller")
      .consumes(A)
      .publishes(B)
      .handle(async (a, ctx) => void (await ctx.publish(B, await ctx.call(helper, a))));
    flock.agent("after").consumes(B).publishes(C).withEngine(engine);
  });
  const result = await (await front()).run(A, { n: 1 }, { budget: { tokens: 100 }, ...QUIETLY });
  expect([calls, result.failures]).toMatchObject([1, [{ agent: "after" }]]);
});
