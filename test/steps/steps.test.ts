import { choice, MemoryStore, Visibility, vote } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, test, vi } from "vitest";
import {
  Data,
  Done,
  delay,
  fail,
  heard,
  latch,
  never,
  newPath,
  numbers,
  range,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
  until,
} from "../control/setup.js";
import { stateKeys, TWICE } from "./setup.js";

describe.each(STORES)("on %s", (_name, newStore) => {
  test("a retry gets recorded results, and completing removes them", async () => {
    const { flock } = setup({ store: newStore() });
    const retrying = heard(flock, "run:retrying");
    const called = [];
    flock
      .agent("a")
      .consumes(Task)
      .publishes(Data)
      .retry(TWICE)
      .handle(async (_task, ctx) => {
        const values = [];
        for (const value of [new Map([[1n, new Date(5)]]), undefined, { list: [1] }])
          values.push(await ctx.step("same", () => called.push(value) && value));
        values[2].list.push(ctx.attempt);
        if (ctx.attempt === 1) fail();
        return { value: values };
      });
    const [{ value }] = (await flock.run(Task, { n: 1 })).get(Data);
    expect(value).toEqual([new Map([[1n, new Date(5)]]), undefined, { list: [1, 2] }]);
    expect(called).toHaveLength(3);
    expect(retrying).toHaveLength(1);
    expect(await stateKeys(flock)).toEqual([]);
  });

  test("names are scoped by the enclosing step, and a step that throws uses no count", async () => {
    const { flock } = setup({ store: newStore() });
    const log = [];
    flock
      .agent("a")
      .consumes(Task)
      .publishes(Data)
      .retry(TWICE)
      .handle(async (_task, { step, attempt }) => {
        if (attempt === 1) await step("flaky", fail).catch(() => {});
        await step("flaky", () => log.push("flaky"));
        const settled = await Promise.allSettled(
          ["x", "y"].map((name) =>
            step(name, async () => {
              await delay((name === "x") === (attempt === 1) ? 10 : 0);
              const inner = await step("inner", () => log.push(name) && name);
              return attempt === 1 ? fail() : inner;
            }),
          ),
        );
        return { value: settled.map((each) => each.value ?? fail()) };
      });
    expect((await flock.run(Task, { n: 1 })).get(Data)).toEqual([{ value: ["x", "y"] }]);
    expect(log.toSorted()).toEqual(["flaky", "x", "y"]);
  });

  test("memory writes and instructions inside a step happen once, and lose no other run's", async () => {
    const { flock } = setup({ store: newStore() });
    flock
      .agent("b")
      .consumes(Step)
      .publishes(Done)
      .handle((step) => step);
    const read = flock
      .agent("a")
      .consumes(Task)
      .publishes(Data)
      .retry(TWICE)
      .handle(async ({ n }, ctx) => {
        const { agent, workflow } = ctx.memory;
        if (n < 0)
          return { value: [await agent.get("count"), (await agent.get("seen")).toSorted()] };
        workflow.set("own", 1);
        await ctx.step("outer", () =>
          ctx.step("inner", () => {
            agent.update("count", (count = 0) => count + 1);
            agent.append("seen", n);
            workflow.update("own", (own) => own + 1);
            ctx.instruct("b", { n });
          }),
        );
        await ctx.step("failing", () => agent.append("seen", "lost") ?? fail()).catch(() => {});
        expect(await workflow.get("own")).toBe(2);
        if (ctx.attempt === 1) fail();
      });
    await flock.publishMany(Task, tasks(5));
    await flock.runUntilIdle();
    expect(await flock.invoke(read, { n: -1 })).toEqual({ value: [5, range(5)] });
    expect((await numbers(flock, Done)).toSorted()).toEqual(range(5));
  });

  test("a dead letter resumes by default, starts over on request, and is dismissed with its steps", async () => {
    const { flock } = setup({ store: newStore() });
    const work = vi.fn();
    flock
      .agent("a")
      .consumes(Task)
      .handle(async (_task, ctx) => fail(await ctx.step("work", work)));
    await flock.publish(Task, { n: 1 });
    const [{ runId }] = (await settle(flock)).failures;
    for (const [options, calls] of [
      [undefined, 1],
      [{ resume: false }, 2],
      [{ resume: true }, 2],
    ]) {
      await flock.retry(runId, options);
      await settle(flock);
      expect(work).toHaveBeenCalledTimes(calls);
    }
    await expect(flock.retry(runId, { resume: "yes" })).rejects.toThrow("true or false");
    await flock.dismiss(runId);
    expect(await stateKeys(flock)).toEqual([]);
  });

  test("a cancelled or timed-out attempt records nothing more", async () => {
    const { flock } = setup({ store: newStore() });
    const { open, opened } = latch();
    const reached = [];
    flock
      .agent("a")
      .consumes(Task)
      .handle(async (_task, ctx) => {
        await ctx.step("first", () => 1);
        await ctx.step("slow", () => reached.push("slow") && opened);
        reached.push("after");
      });
    const { correlationId } = await flock.publish(Task, { n: 1 });
    await until(() => reached.length > 0);
    await flock.cancel(correlationId);
    open();
    await flock.runUntilIdle();
    expect(reached).toEqual(["slow"]);
    expect(await stateKeys(flock)).toEqual([]);
  });
});

test("a run goes on from its steps after a restart", async () => {
  const path = newPath();
  const work = vi.fn(() => 7);
  const { open, opened } = latch();
  const start = (then) => {
    const { flock } = setup({ store: sqliteStore(path) });
    flock
      .agent("a")
      .consumes(Task)
      .publishes(Done)
      .handle(async (_task, ctx) => {
        const n = await ctx.step("work", work);
        await then();
        return { n };
      });
    return flock;
  };
  const first = start(() => open() ?? never());
  await first.publish(Task, { n: 1 });
  await opened;
  await first.close({ grace: 0 });
  const second = start(() => {});
  await second.runUntilIdle();
  expect(await numbers(second, Done)).toEqual([7]);
  expect(work).toHaveBeenCalledOnce();
});

test("each step is one commit of two rows, and a run without steps costs nothing", async () => {
  const store = new MemoryStore();
  const [commit, state] = [vi.spyOn(store.backend, "commit"), vi.spyOn(store.backend, "state")];
  const { flock } = setup({ store });
  flock
    .agent("a")
    .consumes(Task)
    .handle(async ({ n }, ctx) => {
      for (const index of range(n)) await ctx.step("count", () => index);
    });
  await flock.run(Task, { n: 0 });
  expect(commit.mock.calls.map(([change]) => change.state)).toEqual([undefined, undefined]);
  commit.mockClear();
  await flock.run(Task, { n: 50 });
  const steps = commit.mock.calls.slice(1, -1);
  expect(steps.map(([change]) => change.state.length)).toEqual(Array(50).fill(2));
  expect(state).not.toHaveBeenCalled();
});

test("invoke keeps steps across its retries without touching the board", async () => {
  const { flock } = setup();
  const work = vi.fn(() => 3);
  const agent = flock
    .agent("a")
    .consumes(Task)
    .publishes(Done)
    .retry(TWICE)
    .handle(async (_task, ctx) => {
      const n = await ctx.step("work", work);
      return ctx.attempt === 1 ? fail() : { n };
    });
  expect(await flock.invoke(agent, { n: 1 })).toEqual({ n: 3 });
  expect(work).toHaveBeenCalledOnce();
  expect(await stateKeys(flock)).toEqual([]);
});

test("each candidate has steps of its own, and only the winner's writes count", async () => {
  const { flock } = setup();
  let calls = 0;
  flock
    .agent("a")
    .consumes(Task)
    .publishes(Step)
    .retry(TWICE)
    .bestOf(3, ({ n }) => n)
    .handle(async (_task, ctx) => {
      const n = await ctx.step("draw", () => {
        const drawn = ++calls;
        ctx.memory.workflow.update("sum", (sum = 0) => sum + drawn);
        return drawn;
      });
      return ctx.attempt === 1 ? fail() : { n };
    });
  flock
    .agent("b")
    .consumes(Step)
    .publishes(Done)
    .handle(async (_step, ctx) => ({ n: await ctx.memory.workflow.get("sum") }));
  expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 3 }]);
  expect(calls).toBe(3);
});

test("each voter has steps of its own", async () => {
  const { flock } = setup();
  const Team = choice("Team", { billing: "Charges", tech: "Bugs" });
  const voters = ["billing", "tech", "tech"].map((key) => ({
    evaluate: ({ step }) => step("choose", async () => ({ choice: key })),
  }));
  flock.agent("a").consumes(Task).publishes(Team).withEngine(vote(voters));
  expect((await flock.run(Task, { n: 1 })).get(Team)).toMatchObject([
    { choice: "tech", confidence: 2 / 3 },
  ]);
});

test("what a scheduled agent read in a recorded step still restricts its output", async () => {
  const { flock } = setup();
  const visibility = Visibility.private(["a"]);
  flock
    .agent("a")
    .schedule({ every: 1, maxRepeats: 1 })
    .publishes(Done, { visibility: "inherit" })
    .retry(TWICE)
    .handle(async (_none, ctx) => {
      const [secret] = await ctx.step("read", () => ctx.getArtifacts(Task));
      return ctx.attempt === 1 ? fail() : secret;
    });
  await flock.publish(Task, { n: 1 }, { visibility });
  await flock.runUntil(() => flock.store.count({ type: Done }));
  expect(await flock.store.query({ type: Done })).toMatchObject([
    { payload: { n: 1 }, visibility },
  ]);
});

test("an engine of the user's own can record steps", async () => {
  const { flock } = setup();
  const work = vi.fn(() => 4);
  let attempts = 0;
  flock
    .agent("a")
    .consumes(Task)
    .publishes(Done)
    .retry(TWICE)
    .withEngine({
      async evaluate({ step }) {
        const n = await step("work", work);
        return ++attempts === 1 ? fail() : { n };
      },
    });
  expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 4 }]);
  expect(work).toHaveBeenCalledOnce();
});

test.each([
  [
    "overlapping names",
    {},
    ({ step }) => Promise.all([step("a", never), step("a", never)]),
    'Two steps named "a" overlap',
  ],
  ["no name", {}, ({ step }) => step("", () => 1), "The name of a step"],
  ["no function", {}, ({ step }) => step("a", Promise.resolve()), "must be a function"],
  [
    "a result that cannot be stored",
    {},
    ({ step }) => step("a", () => new Response()),
    'Invalid result of step "a"',
  ],
  [
    "a large result",
    { payloadBytes: 100 },
    ({ step }) => step("a", () => "x".repeat(200)),
    "limits.payloadBytes is 100",
  ],
  [
    "too many at once",
    { steps: 2 },
    ({ step }) => Promise.all(["a", "b", "c"].map((name) => step(name, never))),
    "limits.steps is 2",
  ],
  [
    "too many in a row",
    { steps: 2 },
    async ({ step }) => {
      for (;;) await step("a", () => 1);
    },
    "limits.steps is 2",
  ],
  [
    "too much in all",
    { stepBytes: 500 },
    async ({ step }) => {
      for (;;) await step("a", () => "x".repeat(200));
    },
    "limits.stepBytes is 500",
  ],
])("it refuses %s", async (_name, limits, handler, message) => {
  const { flock } = setup({ limits });
  flock
    .agent("a")
    .consumes(Task)
    .handle((_task, ctx) => handler(ctx));
  await expect(flock.run(Task, { n: 1 })).rejects.toThrow(message);
});

test("a step whose commit fails ends the attempt, whatever the handler catches", async () => {
  const store = new MemoryStore();
  const { commit } = store.backend;
  store.backend.commit = (change) => (change.during ? fail("broken") : commit(change));
  const { flock } = setup({ store });
  flock
    .agent("a")
    .consumes(Task)
    .handle((_task, ctx) => ctx.step("a", () => 1).catch(() => {}));
  await expect(flock.run(Task, { n: 1 })).rejects.toThrow("broken");
});
