import { describe, expect, it } from "vitest";
import { codes, Done, fail, latch, numbers, settle, setup, Task, tasks, turns } from "./setup.js";

const BEFORE_COMMIT = ["onInitialize", "onPreConsume", "onPreEvaluate", "onPostEvaluate"];
const HOOKS = [...BEFORE_COMMIT, "onPostPublish", "onError", "onTerminate"];

const recorder = (calls, suffix = "", extra = {}) => ({
  ...Object.fromEntries(HOOKS.map((hook) => [hook, async () => void calls.push(hook + suffix)])),
  ...extra,
});
const doubler = (flock, ...components) =>
  flock
    .agent("doubler")
    .consumes(Task)
    .publishes(Done)
    .withUtilities(...components)
    .handle(({ n }) => (n < 0 ? fail() : { n: n * 2 }));

it("calls each hook in turn: lower priorities first, equals as they were added", async () => {
  const { flock } = setup();
  const calls = [];
  const [late, early] = [{ priority: 5 }, { priority: -5 }];
  doubler(flock, recorder(calls, " d", late), recorder(calls, " b")).withUtilities(
    recorder(calls, " c"),
    recorder(calls, " a", early),
  );
  await flock.run(Task, { n: 1 });
  await flock.run(Task, { n: -1 }, { throwOnError: false });
  await flock.close();
  const order = [
    ...BEFORE_COMMIT,
    "onPostPublish",
    "onPreConsume",
    "onPreEvaluate",
    "onError",
    "onTerminate",
  ];
  expect(calls).toEqual(order.flatMap((hook) => [..."abcd"].map((name) => `${hook} ${name}`)));
});

it("initialises once, and holds overlapping runs until that is done", async () => {
  const { flock } = setup();
  const ready = latch();
  const agents = [];
  doubler(flock, { onInitialize: ({ name }) => agents.push(name) && ready.opened });
  await flock.publishMany(Task, tasks(20));
  await turns();
  expect(await flock.store.count({ type: Done })).toBe(0);
  ready.open();
  expect((await flock.runUntilIdle()).runs).toBe(20);
  expect(agents).toEqual(["doubler"]);
});

it("passes each hook's change on, and leaves the stored input alone", async () => {
  const { flock } = setup();
  doubler(flock, {
    onPreConsume: (inputs) =>
      inputs.map((each) => ({ ...each, payload: { n: each.payload.n + 1 } })),
    onPreEvaluate: ({ n }) => ({ input: { n: n * 10 } }),
    onPostEvaluate: ({ n }) => ({ output: { n: n + 3 } }),
  });
  expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 43 }]);
  expect(await numbers(flock, Task)).toEqual([1]);
});

it("skips the handler and later onPreEvaluate hooks when one gives the output", async () => {
  const { flock } = setup();
  const calls = [];
  const agent = doubler(flock, { onPreEvaluate: () => ({ output: { n: 7 } }) }, recorder(calls));
  expect(await flock.invoke(agent, { n: -1 })).toEqual({ n: 7 });
  expect(calls.slice(0, 3)).toEqual(["onInitialize", "onPreConsume", "onPostEvaluate"]);
});

it("calls onPostPublish when the outputs are on the board", async () => {
  const { flock } = setup();
  const found = [];
  doubler(flock, { onPostPublish: async ([{ id }]) => void found.push(await flock.store.get(id)) });
  await flock.publish(Task, { n: 2 });
  await flock.runUntilIdle();
  expect(found).toMatchObject([{ type: "Done", payload: { n: 4 } }]);
});

describe("a hook that throws", () => {
  it.each(BEFORE_COMMIT)("%s fails the attempt, tells onError and is tried again", async (hook) => {
    const { flock } = setup();
    const errors = [];
    let calls = 0;
    const flaky = { [hook]: () => void (++calls <= 2 && fail(hook)) };
    const onError = (error, ctx) => void errors.push([error.message, ctx.attempt]);
    doubler(flock, flaky, { onError }).retry({ attempts: 2, backoff: 0 });
    await expect(flock.run(Task, { n: 1 })).rejects.toThrow(hook);
    expect(errors).toEqual([
      [hook, 1],
      [hook, 2],
    ]);
    await flock.run(Task, { n: 2 });
    expect(await numbers(flock, Done)).toEqual([4]);
  });

  it.each(["onPostPublish", "onError", "onTerminate"])(
    "%s is logged, and changes nothing",
    async (hook) => {
      const { flock, logs } = setup();
      const calls = [];
      doubler(flock, { [hook]: () => fail("in the hook") }, recorder(calls));
      await flock.publishMany(Task, [{ n: 1 }, { n: -1 }]);
      expect((await settle(flock)).failures).toMatchObject([{ error: { message: "boom" } }]);
      expect(await numbers(flock, Done)).toEqual([2]);
      await flock.close();
      expect(calls).toContain(hook);
      expect(logs).toEqual([`error: ${hook} of agent "doubler" threw: in the hook`]);
    },
  );
});

it.each([
  ["drops an input", { onPreConsume: () => [] }, "invalid_argument"],
  ["returns a bare input", { onPreEvaluate: () => ({ n: 1 }) }, "invalid_argument"],
  ["returns a bare output", { onPostEvaluate: () => ({ n: 1 }) }, "invalid_argument"],
  ["supplies a bad output", { onPreEvaluate: () => ({ output: { n: "1" } }) }, "invalid_output"],
  ["spoils the output", { onPostEvaluate: () => ({ output: {} }) }, "invalid_output"],
])("fails a run whose hook %s", async (_, component, code) => {
  const { flock } = setup();
  doubler(flock, component);
  await flock.publish(Task, { n: 1 });
  expect(codes(await settle(flock))).toEqual([code]);
});

it("terminates once on removal, and not at all what never ran", async () => {
  const { flock } = setup();
  const calls = [];
  doubler(flock, { onTerminate: ({ name }) => void calls.push(name) });
  flock.agent("idle").withUtilities(recorder(calls));
  await flock.run(Task, { n: 1 });
  await flock.runUntilIdle();
  await flock.removeAgent("doubler");
  expect(calls).toEqual(["doubler"]);
  await flock.close();
  expect(calls).toEqual(["doubler"]);
});

it("does not let an onError that hangs outlast close()", async () => {
  const { flock } = setup();
  const entered = latch();
  doubler(flock, { onError: () => new Promise(() => entered.open()) });
  await flock.publish(Task, { n: -1 });
  await entered.opened;
  await flock.close({ grace: 0 });
  expect(flock.stats().state).toBe("closed");
});

it.each([
  [{ onPreEvalute() {} }, 'Did you mean "onPreEvaluate"'],
  [{}, "an object with hooks"],
  [{ onError: 1 }, "must be a function"],
  [{ onError() {}, priority: "high" }, "priority"],
])("refuses the component %o", (component, message) => {
  expect(() => doubler(setup().flock, component)).toThrow(message);
});
