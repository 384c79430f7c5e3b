import { PassThrough } from "node:stream";
import { describe, expect, it, vi } from "vitest";
import { STORES } from "../control/setup.js";
import { Answer, APIS, Question, refuse, setup, testFlock } from "./setup.js";

const ONE = { answer: { n: 123456789 } };
const price = { input: 2, output: 8 };
const prices = Object.fromEntries(
  ["openai", "anthropic", "compatible", "acme"].map((name) => [`${name}/fake`, price]),
);
const idle = (flock) => flock.runUntilIdle({ throwOnError: false });
const total = ({ inputTokens, outputTokens }) => inputTokens + outputTokens;

it.each([
  ["none", undefined, { tokens: 2000 }],
  ["zeros", { prompt_tokens: 0, completion_tokens: 0 }, { tokens: 2000 }],
  ["none", undefined, { usd: 0.004 }],
])("a server that reports %s stays within a budget (%#)", async (_, usage, budget) => {
  const raw = JSON.stringify({ choices: [{ message: { content: '{"n":1}' } }], usage });
  const settings = { maxOutputTokens: 50 };
  const { flock, requests } = await setup("chat", [{ raw }], { budget, prices, settings });
  await flock.publishMany(Question, Array(40).fill({ text: "?" }));
  const report = await idle(flock);
  const { estimated } = report.usage;
  expect(report.usage).toMatchObject({ calls: requests.length, inputTokens: 0, usd: 0 });
  expect(estimated.calls).toBe(requests.length);
  expect(total(estimated)).toBeGreaterThan(1200);
  expect(total(estimated)).toBeLessThan(2050);
  expect(estimated.usd).toBeCloseTo(
    (estimated.inputTokens * 2 + estimated.outputTokens * 8) / 1e6,
    9,
  );
  expect(report.failures).toHaveLength(40 - requests.length);
});

describe.each(APIS)("on %s", (api) => {
  it("a stopped stream is charged for its input and what it wrote", async () => {
    const { flock, chunks } = await setup(api, [{ ...ONE, fault: "stall" }], { prices });
    const cancelled = [];
    flock.on("run:cancelled", ({ usage }) => cancelled.push(usage));
    const { correlationId } = await flock.publish(Question, { text: "word ".repeat(1000) });
    await vi.waitUntil(() => chunks.length > 0, 20_000);
    await flock.cancel(correlationId);
    await idle(flock);
    const [{ calls, estimated }] = cancelled;
    expect([calls, estimated.calls]).toEqual([1, 1]);
    expect(estimated.inputTokens).toBeGreaterThan(1000);
    expect(estimated.outputTokens).toSatisfy((tokens) => tokens > 0 && tokens < 100);
    expect((await flock.status(correlationId)).usage.estimated).toEqual(estimated);
  });

  it("a cut stream is estimated, and a refused request is free", async () => {
    const script = [{ ...ONE, fault: "cut" }, refuse("The image is too small.")];
    const { flock, ask } = await setup(api, script, { settings: { maxRetries: 0 } });
    const usages = [];
    for (const _ of script) {
      await flock.publish(Question, { text: "?" });
      usages.push((await idle(flock)).usage);
    }
    expect(usages.map(({ estimated }) => estimated?.calls)).toEqual([1, undefined]);
    // Anthropic has counted the input before it streams.
    expect(usages[0].estimated.inputTokens === 0).toBe(api === "messages");
    await expect(ask()).rejects.toThrow("too small");
  });
});

it.each(STORES)("an estimate is kept by %s and by its export", async (_, newStore) => {
  const raw = JSON.stringify({ choices: [{ message: { content: '{"n":1}' } }] });
  const { flock } = await setup("chat", [{ raw }], { store: newStore() });
  const { correlationId, usage } = await flock.run(Question, { text: "?" });
  const copy = testFlock({ store: newStore() }).flock;
  const pipe = new PassThrough();
  await Promise.all([
    flock.store.exportJsonl(pipe).then(() => pipe.end()),
    copy.store.importJsonl(pipe),
  ]);
  expect(usage.estimated).toMatchObject({ calls: 1, usd: null });
  expect((await copy.status(correlationId)).usage).toEqual(usage);
});

describe("a call that outlives its attempt", () => {
  function outliving() {
    const reservations = [];
    const call = { model: "acme/fake", estimateInputTokens: () => 100, maxOutputTokens: 900 };
    const engine = {
      async evaluate({ reserve, input }) {
        const reservation = await reserve(call);
        if (input.text === "slow") reservations.push(reservation);
        else reservation.settle({ inputTokens: 1 });
        return { n: 1 };
      },
    };
    const { flock } = testFlock({ engine, prices, budget: { tokens: 1000 } });
    flock.agent("solver").consumes(Question).publishes(Answer);
    const run = async (text) => (await flock.publish(Question, { text })) && idle(flock);
    return { flock, run, reservations };
  }

  it("is charged its reservation until a late report replaces that", async () => {
    const { run, reservations } = outliving();
    expect((await run("slow")).usage).toMatchObject({
      calls: 1,
      inputTokens: 0,
      estimated: { calls: 1, inputTokens: 100, outputTokens: 900 },
    });
    expect((await run("quick")).failures).toMatchObject([{ error: { name: "BudgetError" } }]);

    reservations[0].settle({ inputTokens: 80, outputTokens: 20 });
    const { failures, usage } = await run("quick");
    expect([failures, total(usage), usage.estimated]).toEqual([[], 101, undefined]);
  });

  it("leaves no estimate in a report that also has its late counts", async () => {
    const { flock, run, reservations } = outliving();
    flock.on("run:completed", () => reservations[0].settle({ inputTokens: 80, outputTokens: 20 }));
    const { usage } = await run("slow");
    expect([usage.calls, total(usage), usage.estimated]).toEqual([1, 100, undefined]);
  });

  it("keeps its estimate when it settles late with nothing", async () => {
    const { run, reservations } = outliving();
    await run("slow");
    reservations[0].settle();
    expect((await run("quick")).failures).toHaveLength(1);
  });
});
