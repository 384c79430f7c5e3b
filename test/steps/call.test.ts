import { cache, flockType, Visibility } from "flock-agents";
import { callTool, scriptedModel } from "flock-agents/testing";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import {
  codes,
  Data,
  Done,
  delay,
  fail,
  latch,
  Note,
  never,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  until,
} from "../control/setup.js";
import { answer, refundTool, stateKeys, TWICE } from "./setup.js";

/** An engine that spends ten tokens. */
const spending = {
  async evaluate({ input, reserve, stream }) {
    const reservation = await reserve({
      model: "m",
      estimateInputTokens: () => 10,
      maxOutputTokens: 0,
    });
    reservation.settle({ inputTokens: 10 });
    stream("thinking");
    return input;
  },
};

const calling = (flock, handler) =>
  flock.agent("caller").consumes(Task).publishes(Done).handle(handler);
const helper = (flock) => flock.agent("helper").consumes(Step).publishes(Step);

describe.each(STORES)("on %s", (_name, newStore) => {
  test("a call is made once, inside its caller's usage and stream, and publishes nothing", async () => {
    const { flock } = setup({ store: newStore(), concurrency: 1 });
    const called = helper(flock).withEngine(spending).maxConcurrency(1);
    calling(flock, async (task, ctx) => {
      const step = await ctx.call(called, task);
      return ctx.attempt === 1 ? fail() : step;
    }).retry(TWICE);
    const events = [];
    for await (const event of flock.stream(Task, { n: 3 })) events.push(event);
    const of = (type) => events.filter((event) => event.type === type).map(({ data }) => data);
    expect(of("run:chunk")).toMatchObject([{ agent: "helper", chunk: "thinking" }]);
    expect(of("run:completed")).toMatchObject([
      { agent: "caller", usage: { calls: 1, inputTokens: 10 } },
    ]);
    expect(of("artifact:published").map(({ type }) => type)).toEqual(["Task", "Done"]);
    expect((await flock.run(Task, { n: 4 })).usage).toMatchObject({ calls: 1, inputTokens: 10 });
  });

  test("a called person parks the caller, which cannot catch it", async () => {
    const { flock } = setup({ store: newStore() });
    const person = helper(flock).askHuman();
    const log = [];
    calling(flock, async (task, ctx) => {
      const slow = ctx
        .step("slow", () => delay(10))
        .then(() => ctx.step("next", () => log.push("next")));
      try {
        return (await Promise.all([ctx.call(person, task), slow]))[0];
      } finally {
        log.push("finally");
      }
    });
    expect((await flock.run(Task, { n: 3 })).status).toBe("waiting");
    expect(log).toEqual(["next"]);
    const [request] = await flock.requests({ agent: "helper" });
    expect(request).toMatchObject({
      kind: "output",
      agent: "helper",
      inputs: [{ type: "Step", payload: { n: 3 } }],
      schema: { required: ["n"] },
    });
    await expect(flock.respond(request.id, { n: "4" })).rejects.toMatchObject({
      code: "invalid_output",
    });
    await answer(flock, { n: 4 });
    expect([await numbers(flock, Done), log]).toEqual([[4], ["next", "finally"]]);
    expect(await stateKeys(flock)).toEqual([]);
  });

  test("a called person's timeout makes a dead letter, and a retry asks again", async () => {
    const { flock } = setup({ store: newStore() });
    const person = helper(flock).askHuman({ timeout: 1 });
    calling(flock, (task, ctx) => ctx.call(person, task));
    const ids = [];
    flock.on("run:waiting", ({ requestIds }) => ids.push(...requestIds));
    await flock.publish(Task, { n: 3 });
    await until(async () => (await flock.deadLetters()).length > 0);
    const [{ runId, error }] = await flock.deadLetters();
    expect(error.code).toBe("timeout");
    person.askHuman();
    await flock.retry(runId);
    await settle(flock);
    await expect(flock.respond(ids[0], { n: 1 })).rejects.toMatchObject({ code: "conflict" });
    await answer(flock, { n: 4 });
    expect(await numbers(flock, Done)).toEqual([4]);
  });
});

test("an agent is a tool whose own tools can need approval", async () => {
  const { flock } = setup({
    engine: scriptedModel({
      manager: [callTool("clerk", "12"), ([{ text }]) => JSON.parse(text)],
      clerk: [(_results, { input }) => callTool("refund", { cents: input }), { n: 1 }],
    }),
  });
  const { refund, paid } = refundTool();
  const Euros = flockType(
    "Euros",
    z.string().transform((euros) => Number(euros) * 100),
  );
  const clerk = flock.agent("clerk").consumes(Euros).publishes(Step).withTools(refund);
  flock.agent("manager").consumes(Task).publishes(Done).withTools(clerk);
  await flock.run(Task, { n: 1 });
  expect(await flock.requests()).toMatchObject([
    { agent: "clerk", inputs: [{ payload: 1200 }], tool: { input: { cents: 1200 } } },
  ]);
  await answer(flock, { approved: true });
  expect([paid, await numbers(flock, Done), await numbers(flock, Step)]).toEqual([[1200], [1], []]);
});

test("calls side by side get their own results, in whatever order a retry makes them", async () => {
  const { flock } = setup();
  const work = vi.fn(({ n }) => ({ n: n * 10 }));
  helper(flock).handle(work);
  calling(flock, async (_task, ctx) => {
    const order = ctx.attempt === 1 ? [1, 2] : [2, 1];
    const [first] = await Promise.all(order.map((n) => ctx.call("helper", { n })));
    return ctx.attempt === 1 ? fail() : first;
  }).retry(TWICE);
  expect((await flock.run(Task, { n: 0 })).get(Done)).toEqual([{ n: 20 }]);
  expect(work).toHaveBeenCalledTimes(2);
});

test("a called agent has its own retries, steps and cache, and the caller's locals and origin", async () => {
  const { flock } = setup();
  const seen = [];
  helper(flock)
    .retry(TWICE)
    .withUtilities(cache({ key: (input) => input }))
    .handle(async (step, ctx) => {
      await ctx.step("look", () => seen.push([ctx.locals.user, ctx.origin.payload, ctx.trigger]));
      ctx.memory.workflow.append("by", ctx.agent);
      return ctx.attempt === 1 ? fail() : step;
    });
  calling(flock, async (task, ctx) => {
    for (const _ of [1, 2]) await ctx.call("helper", task);
    return { n: (await ctx.memory.workflow.get("by")).length };
  });
  expect((await flock.run(Task, { n: 7 }, { locals: { user: "u" } })).get(Done)).toEqual([
    { n: 1 },
  ]);
  expect(seen).toEqual([["u", { n: 7 }, { type: "invoke", by: "caller", called: true }]]);
});

test("a call spends from its caller's budget, and is cancelled with it", async () => {
  const { flock } = setup();
  const called = helper(flock).withEngine(spending);
  calling(flock, async (task, ctx) => {
    for (;;) await ctx.call(called, task);
  });
  const result = await flock.run(Task, { n: 1 }, { budget: { tokens: 35 }, throwOnError: false });
  expect([codes(result), result.usage.inputTokens]).toEqual([["budget_exceeded"], 30]);

  const { open, opened } = latch();
  called.handle((_step, { signal }) => open(signal) ?? never());
  const { correlationId } = await flock.publish(Task, { n: 1 });
  const signal = await opened;
  await flock.cancel(correlationId);
  expect(signal.aborted).toBe(true);
});

test.each([
  ["an unknown agent", () => "nobody", 'no agent "nobody"'],
  ["what is no agent", () => 5, "takes an agent or its name"],
  ["a wrong input", (flock) => flock.agent("b").consumes(Note).handle(fail), "Invalid Note input"],
  [
    "an agent that takes no instructions",
    (flock) => helper(flock).acceptInstructions(false),
    "cannot be called",
  ],
  [
    "endless nesting",
    (flock) => helper(flock).handle((step, ctx) => ctx.call("helper", step)),
    "limits.callDepth is 8",
  ],
  [
    "an output that the caller may not see",
    (flock) =>
      flock
        .agent("b")
        .consumes(Step)
        .publishes(Data, { visibility: Visibility.private(["boss"]) })
        .handle(() => ({ value: 1 })),
    "may not see the Data",
  ],
])("it refuses %s", async (_name, declare, message) => {
  const { flock } = setup();
  const agent = declare(flock);
  calling(flock, (task, ctx) => ctx.call(agent, task));
  await expect(flock.run(Task, { n: 1 })).rejects.toThrow(message);
});
