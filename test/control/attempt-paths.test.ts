import { cache, flockType } from "flock-agents";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import {
  Done,
  delay,
  fail,
  heard,
  latch,
  Note,
  never,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  turns,
  until,
} from "./setup.js";

const rejection = (promise) =>
  promise.then(
    () => fail("It did not reject."),
    (error) => error,
  );

/** Each starts one attempt of `agent`, and gives a promise of how its caller was answered. */
const PATHS = {
  queue: (flock) => flock.run(Task, { n: 1 }),
  invoke: (flock, agent) => flock.invoke(agent, { n: 1 }, { publishOutputs: true }),
  async respond(flock, agent) {
    agent.askHuman();
    await flock.run(Task, { n: 1 });
    return flock.respond((await flock.requests())[0].id, { n: 1 });
  },
};

/** An engine that uses 1,000 tokens and then does `after`. */
const spending = (after) => ({
  async evaluate({ reserve }) {
    const call = { model: "x/y", estimateInputTokens: () => 0, maxOutputTokens: undefined };
    (await reserve(call)).settle({ outputTokens: 1000 });
    return after();
  },
});

describe.each(STORES)("%s", (_, newStore) => {
  describe.each(Object.keys(PATHS))("an attempt through %s", (path) => {
    function start(hooks, configure = (_agent) => {}) {
      const { flock } = setup({ store: newStore() });
      const errors = [];
      const agent = flock
        .agent("worker")
        .consumes(Task)
        .publishes(Done)
        .handle((task) => task)
        .withUtilities({ ...hooks, onError: (error) => void errors.push(error.code) });
      configure(agent, flock);
      const [failed, cancelled] = ["run:failed", "run:cancelled"].map((name) => heard(flock, name));
      return { flock, errors, failed, cancelled, error: rejection(PATHS[path](flock, agent)) };
    }

    test("is aborted by cancel(), and is no failure", async () => {
      const entered = latch();
      const { flock, errors, failed, cancelled, error } = start({
        onPostEvaluate: (_output, ctx) => entered.open(ctx) ?? never(),
      });
      const { correlationId, signal } = await entered.opened;
      expect(await flock.cancel(correlationId)).toBe(1);
      expect((await error).code).toBe(path === "respond" ? "conflict" : "cancelled");
      expect([signal.aborted, errors, failed, cancelled.length]).toEqual([true, [], [], 1]);
      expect(await numbers(flock, Done)).toEqual([]);
    });

    test("is aborted when close() runs out of grace", async () => {
      const entered = latch();
      const { flock, errors, failed, error } = start({
        onPostEvaluate: (_output, ctx) => entered.open(ctx) ?? never(),
      });
      const { signal } = await entered.opened;
      await flock.close({ grace: 0 });
      expect((await error).code).toBe(path === "invoke" ? "cancelled" : "closed");
      expect([signal.aborted, errors, failed]).toEqual([true, [], []]);
    });

    test("commits nothing if it times out while its instructions are checked", async () => {
      const checked = latch();
      const Slow = flockType(
        "Slow",
        z.object({}).refine(() => checked.opened),
      );
      const { flock, errors, error } = start(
        { onPostEvaluate: (_output, ctx) => ctx.instruct("next", {}) },
        (agent, flock) => {
          agent.timeout(20);
          flock
            .agent("next")
            .consumes(Slow)
            .handle(() => {});
        },
      );
      await error;
      checked.open(true);
      await turns();
      expect(errors).toEqual(["timeout"]);
      expect(await flock.store.count({ type: [Done, Slow] })).toBe(0);
    });
  });

  test("invoke commits nothing after its own timeout", async () => {
    const { flock } = setup({ store: newStore() });
    const checked = latch();
    const Slow = flockType(
      "Slow",
      z.object({}).refine(() => checked.opened),
    );
    flock
      .agent("next")
      .consumes(Slow)
      .handle(() => {});
    const agent = flock
      .agent("worker")
      .consumes(Task)
      .publishes(Done)
      .handle((task, ctx) => ctx.instruct("next", {}) ?? task);
    const options = { timeout: 20, publishOutputs: true };
    expect((await rejection(flock.invoke(agent, { n: 1 }, options))).code).toBe("timeout");
    checked.open(true);
    await turns();
    expect(await flock.store.count()).toBe(0);
  });

  test("sources that share a full queue lose no item", async () => {
    const { flock } = setup({ store: newStore(), concurrency: 2, limits: { queuedRuns: 4 } });
    flock
      .agent("slow")
      .consumes(Task)
      .handle(() => delay(0));
    let ended = 0;
    for (const name of ["a", "b", "c"]) {
      flock.source(name, Task, async function* () {
        for (let n = 0; n < 30; n++) yield { n };
        ended++;
      });
    }
    await flock.start();
    await until(() => ended === 3);
    expect(await settle(flock)).toMatchObject({ runs: 90, failures: [] });
  });
});

test("a source that is stopped at a full queue publishes the item it has yielded", async () => {
  const { flock } = setup({ limits: { queuedRuns: 2 } });
  flock
    .agent("worker")
    .consumes(Task)
    .handle(() => {});
  flock.pause();
  let yielded = 0;
  const stop = flock.source("numbers", Task, function* () {
    for (;;) yield { n: yielded++ };
  });
  await flock.start();
  await turns();
  await stop();
  expect(await numbers(flock, Task)).toEqual([0, 1, 2]);
  expect(yielded).toBe(3);
});

test.each([true, false])(
  "the report has the tokens of every attempt of invoke, with publishOutputs %s",
  async (publishOutputs) => {
    let calls = 0;
    const { flock } = setup({ engine: spending(() => (++calls === 2 ? { n: 1 } : fail())) });
    const agent = flock
      .agent("a")
      .consumes(Task)
      .publishes(Done)
      .retry({ attempts: 2, backoff: 1 });
    await flock.invoke(agent, { n: 1 }, { publishOutputs });
    expect((await settle(flock)).usage.outputTokens).toBe(2000);
    await rejection(flock.invoke(agent, { n: 1 }, { publishOutputs }));
    expect((await settle(flock)).usage.outputTokens).toBe(2000);
  },
);

test("cancel() ends an invoke that waits for its retry", async () => {
  const { flock } = setup();
  const [retrying, cancelled] = ["run:retrying", "run:cancelled"].map((name) => heard(flock, name));
  const agent = flock
    .agent("a")
    .consumes(Task)
    .retry({ attempts: 2, backoff: "1h" })
    .handle(() => fail());
  const error = rejection(flock.invoke(agent, { n: 1 }));
  await until(() => retrying.length > 0);
  await turns();
  expect(await flock.cancel(retrying[0].correlationId)).toBe(1);
  expect([(await error).code, cancelled.length]).toEqual(["cancelled", 1]);
});

test("an invoke that its signal cancels leaves nothing in the cache", async () => {
  const { flock } = setup();
  const controller = new AbortController();
  let calls = 0;
  const agent = flock
    .agent("a")
    .consumes(Task)
    .publishes(Done)
    .handle(() => ({ n: ++calls }))
    .withUtilities(cache(), { onPostEvaluate: () => controller.abort() });
  await rejection(flock.invoke(agent, { n: 1 }, { signal: controller.signal }));
  expect(await flock.invoke(agent, { n: 1 })).toEqual({ n: 2 });
});

test("no run starts until every component added to a running flock has initialised", async () => {
  const { flock } = setup();
  const order = [];
  flock
    .agent("a")
    .consumes(Task)
    .handle(() => void order.push("run"));
  await flock.start();
  for (const name of ["one", "two", "three"])
    flock.addComponent({ onInitialize: () => delay(5).then(() => void order.push(name)) });
  await flock.run(Task, { n: 1 });
  expect(order).toEqual(["one", "two", "three", "run"]);
});

test.each([-1, 1.5, Number.NaN, "1"])("waiting() refuses the limit %s", async (limit) => {
  const { flock } = setup();
  expect((await rejection(flock.waiting({ limit }))).message).toContain("limit must be a whole");
});

test.each([
  ["times out", () => ({ timeout: 50 }), [["timeout"], 0]],
  ["is aborted", () => ({ signal: AbortSignal.timeout(50) }), [[], 1]],
])("an invoke that %s between attempts ends as it would in one", async (_how, options, ends) => {
  const { flock } = setup();
  const [failed, cancelled] = [heard(flock, "run:failed"), heard(flock, "run:cancelled")];
  const agent = flock
    .agent("a")
    .consumes(Task)
    .retry({ attempts: 2, backoff: "1h" })
    .handle(() => fail());
  await rejection(flock.invoke(agent, { n: 1 }, options()));
  expect([failed.map(({ error }) => error.code), cancelled.length]).toEqual(ends);
});

test("invoke and respond wait for a late component, unless a hook calls them", async () => {
  const { flock } = setup();
  const order = [];
  const noting = { onPostEvaluate: ({ n }) => void order.push(n) };
  const agent = flock
    .agent("a")
    .consumes(Done)
    .publishes(Note)
    .handle(({ n }) => ({ text: String(order.push(n)) }));
  flock.agent("person").consumes(Task).publishes(Step).askHuman().withUtilities(noting);
  await flock.run(Task, { n: 0 });
  const [{ id }] = await flock.requests();
  const [begun, finish] = [latch(), latch()];
  flock.addComponent({
    async onInitialize() {
      await flock.invoke(agent, { n: 1 });
      begun.open();
      await finish.opened;
      order.push("initialised");
    },
  });
  await begun.opened;
  const calls = [flock.invoke(agent, { n: 2 }), flock.respond(id, { n: 2 })];
  await turns();
  finish.open();
  await Promise.all(calls);
  expect(order).toEqual([1, "initialised", 2, 2]);

  flock.addComponent({
    async onArtifactPublished() {
      flock.addComponent({ onInitialize: () => void order.push("last") });
      await flock.invoke(agent, { n: 3 });
    },
  });
  await flock.publish(Note, { text: "" });
  await flock.runUntilIdle();
  expect(order.slice(4, 6)).toEqual([3, "last"]);
});
