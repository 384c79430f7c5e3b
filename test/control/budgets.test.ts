import { BudgetError } from "flock-agents";
import { describe, expect, it } from "vitest";
import {
  codes,
  Done,
  fail,
  latch,
  never,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
  turns,
  until,
} from "./setup.js";

const prices = { "test/model": { input: 2, output: 8 } };

/** A stand-in for a model whose calls read 100 tokens and write `writes`. */
function metered({ writes = 50, cap = 50, wait = () => turns(1) } = {}) {
  const engine = {
    calls: 0,
    inFlight: 0,
    peak: 0,
    async evaluate({ input, reserve }) {
      const room = await reserve({
        model: "test/model",
        estimateInputTokens: () => 100,
        maxOutputTokens: cap ?? undefined,
      });
      engine.calls++;
      engine.peak = Math.max(engine.peak, ++engine.inFlight);
      await wait(input);
      engine.inFlight--;
      room.settle({ inputTokens: 100, outputTokens: writes });
      return input;
    },
  };
  return engine;
}
function asking(options) {
  const { flock } = setup(options);
  return { flock, agent: flock.agent("asker").consumes(Task).publishes(Done) };
}
async function burst(flock, count = 256) {
  flock.pause();
  await flock.publishMany(Task, tasks(count));
  flock.resume();
  return settle(flock);
}
const tokensOf = ({ usage }) => usage.inputTokens + usage.outputTokens;

describe.each(STORES)("256 runs at once on %s", (_, newStore) => {
  it("keep to budget.runs exactly, and the refused are dead letters that can be retried", async () => {
    const engine = metered();
    const { flock } = asking({ store: newStore(), engine, budget: { runs: 100 } });
    const report = await burst(flock);
    expect([engine.calls, report.totals.failures]).toEqual([100, 156]);
    expect(report.failures[0].error).toBeInstanceOf(BudgetError);

    flock.setBudget({ runs: 110 });
    const letters = await flock.deadLetters();
    await Promise.all(letters.map(({ runId }) => flock.retry(runId)));
    await settle(flock);
    expect([engine.calls, (await flock.deadLetters()).length]).toEqual([110, 146]);
  });

  it.each([
    ["tokens", 10_000, tokensOf, 100, 50],
    ["usd", 0.05, ({ usage }) => usage.usd, 0.0002, 0.0004],
  ])(
    "use up budget.%s, and pass it by one reply at most",
    async (unit, cap, spent, input, reply) => {
      const engine = metered();
      const { flock } = asking({ store: newStore(), engine, prices, budget: { [unit]: cap } });
      const report = await burst(flock);
      expect(spent(report)).toBeLessThanOrEqual(cap + reply + 1e-9);
      expect(spent(report)).toBeGreaterThan(cap - input - 1e-9);
      expect(engine.peak).toBeGreaterThan(1);
      expect(await flock.deadLetters()).toHaveLength(256 - engine.calls);
      expect(new Set(codes(report))).toEqual(new Set(["budget_exceeded"]));
    },
  );

  it("wait for room that reservations hold, and are not refused", async () => {
    const engine = metered({ writes: 1, cap: 5000 });
    const { flock } = asking({ store: newStore(), engine, budget: { tokens: 256 * 101 } });
    expect(await burst(flock)).toMatchObject({ runs: 256, failures: [] });
    expect(engine.peak).toBeLessThanOrEqual(5);
  });

  it("each keep to the budget of their own run()", async () => {
    const { flock } = setup({ store: newStore() });
    flock
      .agent("splitter")
      .consumes(Task)
      .publishes(Step, { fanOut: 4 })
      .handle(() => tasks(4));
    flock
      .agent("finisher")
      .consumes(Step)
      .publishes(Done)
      .handle((step) => step);
    const results = await Promise.all(
      tasks(64).map((task) =>
        flock.run(Task, task, { budget: { runs: 1 + (task.n % 5) }, throwOnError: false }),
      ),
    );
    expect(results.map((result) => result.get(Done).length)).toEqual(
      tasks(64).map(({ n }) => n % 5),
    );
  });
});

it("sets 4,096 tokens aside for an uncapped reply, and passes the budget only by what replies exceed that", async () => {
  const engine = metered({ writes: 5000, cap: null });
  const { flock } = asking({ engine, budget: { tokens: 42_000 } });
  const report = await burst(flock);
  expect(engine.peak).toBe(10);
  expect(tokensOf(report)).toBeLessThanOrEqual(42_000 + 10 * (5000 - 4096));
});

it("holds the candidates of bestOf to the token budget of a run()", async () => {
  const engine = metered();
  const { flock, agent } = asking({ engine });
  agent.bestOf(8, () => 1);
  expect(tokensOf(await flock.run(Task, { n: 1 }, { budget: { tokens: 450 } }))).toBe(450);
});

it("counts a retried run once, and does not retry a refusal", async () => {
  const { flock, agent } = asking({ budget: { runs: 1 } });
  agent
    .retry({ attempts: 3, backoff: 0 })
    .handle((task, { attempt }) => (attempt < 3 ? fail() : task));
  await flock.run(Task, { n: 1 });
  await expect(flock.run(Task, { n: 2 })).rejects.toThrow("budget.runs is 1");
  await expect(flock.invoke(agent, { n: 3 })).rejects.toBeInstanceOf(BudgetError);
  expect(await flock.deadLetters()).toMatchObject([{ attempts: 1 }]);
});

it("refuses a usd budget for a model without a price, before the call", async () => {
  const engine = metered();
  const { flock } = asking({ engine, budget: { usd: 1 } });
  await expect(flock.run(Task, { n: 1 })).rejects.toThrow('price of "test/model"');
  expect(engine.calls).toBe(0);
});

it("counts what a call used after its run was cancelled", async () => {
  const reply = latch();
  const engine = metered({ wait: () => reply.opened });
  const { flock } = asking({ engine, budget: { tokens: 200 } });
  const { correlationId } = await flock.publish(Task, { n: 1 });
  await until(() => engine.calls === 1);
  await flock.cancel(correlationId);
  reply.open();
  await turns();
  await flock.publish(Task, { n: 2 });
  const report = await settle(flock);
  expect([tokensOf(report), codes(report)]).toEqual([150, ["budget_exceeded"]]);
});

it("is not held up for good by the reservation of a run that timed out", async () => {
  const engine = metered({ cap: 5000, wait: ({ n }) => n === 0 && never() });
  const { flock, agent } = asking({ engine, budget: { tokens: 8000 } });
  agent.timeout(1);
  await expect(flock.run(Task, { n: 0 })).rejects.toThrow("did not finish");
  agent.timeout("1h");
  expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 1 }]);
});

it("is not held up for good by an engine that throws before it settles", async () => {
  const engine = metered({ cap: 5000, wait: ({ n }) => n === 0 && fail() });
  const { flock } = asking({ engine, budget: { tokens: 8000 } });
  await expect(flock.run(Task, { n: 0 })).rejects.toThrow("boom");
  expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 1 }]);
});

it.each([{ runs: -1 }, { tokens: 1.5 }, { usd: NaN }, { dollars: 1 }])(
  "refuses the budget %o",
  (budget) => {
    expect(() => setup({ budget })).toThrow(/budget/);
  },
);
