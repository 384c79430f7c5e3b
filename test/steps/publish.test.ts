import { cache, guardrail } from "flock-agents";
import { describe, expect, test, vi } from "vitest";
import {
  codes,
  Done,
  fail,
  heard,
  latch,
  Note,
  numbers,
  STORES,
  Step,
  setup,
  Task,
} from "../control/setup.js";
import { TWICE } from "./setup.js";

const splitter = (flock, options = { fanOut: { min: 2, max: 3 } }) =>
  flock.agent("splitter").consumes(Task).publishes(Step, options);

describe.each(STORES)("on %s", (_name, newStore) => {
  test("others start on it at once, and a retry does not repeat it", async () => {
    const { flock } = setup({ store: newStore() });
    const { open, opened } = latch();
    const completed = heard(flock, "run:completed");
    flock
      .agent("worker")
      .consumes(Step)
      .publishes(Done)
      .handle((step) => open() ?? step);
    splitter(flock)
      .retry(TWICE)
      .handle(async (_task, ctx) => {
        await ctx.step("around", () => ctx.publish(Step, { n: ctx.attempt }));
        await opened;
        return ctx.attempt === 1 ? fail() : [{ n: 5 }];
      });
    const result = await flock.run(Task, { n: 0 });
    expect(result.get(Done)).toEqual([{ n: 1 }, { n: 5 }]);
    const steps = result.artifacts.filter(({ type }) => type === "Step");
    const made = { producedBy: "splitter", parents: [result.artifacts[0].id] };
    expect(steps).toMatchObject([made, made]);
    expect(completed.find(({ agent }) => agent === "splitter").outputIds).toEqual(
      steps.map(({ id }) => id),
    );
  });

  test.each([
    [1, [], "fanOut expects 2 to 3, but with those of ctx.publish() there are 1", 1],
    [2, [{ n: 8 }, { n: 9 }], "there are 4", 2],
    [4, undefined, "there are 4", 3],
  ])(
    "%i published and %j returned break fanOut, and what was published stays",
    async (count, rest, message, kept) => {
      const { flock } = setup({ store: newStore() });
      splitter(flock).handle(async (_task, ctx) => {
        for (let n = 0; n < count; n++) await ctx.publish(Step, { n });
        return rest;
      });
      await expect(flock.run(Task, { n: 0 })).rejects.toThrow(message);
      expect(await numbers(flock, Step)).toHaveLength(kept);
    },
  );
});

test("it passes the schema, guardrails and output rules", async () => {
  const { flock } = setup();
  const output = ([{ n }]) => (n === 2 ? { block: "no" } : { rewrite: [{ n: n * 10 }] });
  const errors = [];
  splitter(flock, {
    fanOut: { min: 0, max: 9 },
    where: ({ n }) => n !== 30,
    validate: ({ n }) => n !== 40,
  })
    .withUtilities(guardrail({ output }))
    .handle(async (_task, ctx) => {
      for (const n of [1, 2, 3, 4, "5"])
        await ctx.publish(Step, { n }).catch(({ code }) => errors.push(code));
    });
  expect((await flock.run(Task, { n: 0 })).get(Step)).toEqual([{ n: 10 }]);
  expect(errors).toEqual(["guardrail_blocked", "invalid_output", "invalid_output"]);
});

test("invoke and ctx.call get it with the output, and it keeps the run out of the cache", async () => {
  const { flock } = setup();
  const handler = vi.fn(async (_task, ctx) => (await ctx.publish(Step, { n: 1 })) ?? [{ n: 2 }]);
  const agent = splitter(flock).withUtilities(cache()).handle(handler);
  flock
    .agent("caller")
    .consumes(Note)
    .publishes(Done, { fanOut: 2 })
    .handle((_note, ctx) => ctx.call(agent, { n: 0 }));
  const whole = [{ n: 1 }, { n: 2 }];
  expect(await flock.invoke(agent, { n: 0 })).toEqual(whole);
  expect((await flock.run(Note, { text: "" })).get(Done)).toEqual(whole);
  expect(await numbers(flock, Step)).toEqual([]);
  expect(await flock.invoke(agent, { n: 0 }, { publishOutputs: true })).toEqual(whole);
  for (const _ of [1, 2]) await flock.run(Task, { n: 0 });
  expect(await numbers(flock, Step)).toEqual([1, 2, 1, 2, 1, 2]);
  expect(handler).toHaveBeenCalledTimes(5);
});

test("it is refused for another type, a second time without fanOut, and under bestOf", async () => {
  const { flock } = setup();
  const agent = splitter(flock, {}).handle((_task, ctx) => ctx.publish(Done, { n: 1 }));
  await expect(flock.run(Task, { n: 0 })).rejects.toThrow("does not publish Done");
  agent.handle(async (task, ctx) => (await ctx.publish(Step, task)) ?? task);
  expect(codes(await flock.run(Task, { n: 0 }, { throwOnError: false }))).toEqual([
    "invalid_output",
  ]);
  agent.bestOf(2, () => 1);
  await expect(flock.run(Task, { n: 0 })).rejects.toThrow("bestOf() chooses its output");
});
