import { openaiCompatible } from "flock-agents";
import { metricsText, progress } from "flock-agents/inspect";
import { describe, expect, test } from "vitest";
import {
  advance,
  Done,
  fail,
  fakeClock,
  heard,
  never,
  STORES,
  settle,
  setup,
  Task,
  tasks,
  turns,
  until,
} from "../control/setup.js";

const LOGGED = ['error: "chat" failed: status 429'];
const task = { n: 1 };
const ignore = () => {};

describe.each(STORES)("%s", (_, newStore) => {
  /** A flock whose agent fails. With `stuck`, a second agent keeps every wait from ending. */
  function failing({ stuck = false } = {}) {
    const { flock, logs } = setup({ store: newStore() });
    flock
      .agent("chat")
      .consumes(Task)
      .handle(() => fail("status 429"));
    if (stuck) flock.agent("stuck").consumes(Task).handle(never);
    const failed = async (count = 1) => {
      await until(async () => (await flock.deadLetters()).length >= count);
      await turns(5);
    };
    return { flock, logs, failed };
  }

  test.each([
    ["metrics", (flock) => metricsText(flock)],
    ["progress", (flock) => void progress(flock, { stream: { write: ignore } })],
    ["runUntil()", (flock) => void flock.runUntil(() => false).catch(ignore)],
    ["a listener that was removed", (flock) => flock.on("run:failed", ignore)()],
  ])("%s keeps no failure from the log", async (_, listen) => {
    const { flock, logs, failed } = failing();
    await listen(flock);
    await flock.publish(Task, task);
    await failed();
    expect(logs).toEqual(LOGGED);
  });

  const WAITS = [
    ["run()", (flock, options) => flock.run(Task, task, options)],
    [
      "runUntilIdle()",
      (flock, options) => Promise.all([flock.publish(Task, task), flock.runUntilIdle(options)]),
    ],
  ];

  test.each(WAITS)("%s that gives up logs the failure before it rejects", async (_, wait) => {
    const { flock, logs, failed } = failing({ stuck: true });
    const controller = new AbortController();
    const waiting = wait(flock, { signal: controller.signal }).catch(() => [...logs]);
    await failed();
    expect(logs).toEqual([]);
    controller.abort();
    expect(await waiting).toEqual(LOGGED);
  });

  test.each(WAITS)("%s that close() ends logs the failure", async (_, wait) => {
    const { flock, logs, failed } = failing({ stuck: true });
    const waiting = wait(flock, {}).catch(({ code }) => code);
    await failed();
    await flock.close({ grace: 0 });
    expect(await waiting).toBe("closed");
    expect(logs).toEqual(LOGGED);
  });

  test.each([
    ...WAITS,
    ["a result", (flock) => flock.run(Task, task, { throwOnError: false })],
    ["a listener", (flock) => heard(flock, "run:failed") && flock.publish(Task, task)],
    [
      "a slow reader of stream()",
      async (flock) => {
        for await (const _ of flock.stream(Task, task)) await turns(5);
      },
    ],
  ])("a failure that %s tells is not logged", async (_, wait) => {
    const { flock, logs, failed } = failing();
    await wait(flock, {}).catch(ignore);
    await failed();
    await flock.close();
    expect(logs).toEqual([]);
  });

  test("of two that wait, the last to give up logs the failure, once", async () => {
    const { flock, logs, failed } = failing({ stuck: true });
    const controllers = [new AbortController(), new AbortController()];
    const waits = [
      flock.runUntilIdle({ signal: controllers[0].signal }).catch(ignore),
      flock.run(Task, task, { signal: controllers[1].signal }).catch(ignore),
    ];
    await failed();
    for (const [index, expected] of [[], LOGGED].entries()) {
      controllers[index].abort();
      await waits[index];
      expect(logs).toEqual(expected);
    }
  });

  test("a failure that run() has told is not logged when runUntilIdle() gives up", async () => {
    const { flock, logs } = failing();
    flock
      .agent("stuck")
      .consumes(Task, { where: ({ n }) => n === 0 })
      .handle(never);
    const controller = new AbortController();
    void flock.run(Task, { n: 0 }).catch(ignore);
    await until(async () => (await flock.deadLetters()).length === 1);
    const idle = flock.runUntilIdle({ signal: controller.signal }).catch(ignore);
    await expect(flock.run(Task, task)).rejects.toThrow("429");
    controller.abort();
    await idle;
    expect(logs).toEqual([]);
  });

  test("a reader who leaves a stream before its failure has not heard of it", async () => {
    const { flock, logs, failed } = failing();
    for await (const _ of flock.stream(Task, task)) {
      await failed();
      break;
    }
    expect(logs).toEqual(LOGGED);
  });

  test("many failures make one line with their count", async () => {
    const { flock, logs, failed } = failing();
    flock
      .agent("stuck")
      .consumes(Task, { where: ({ n }) => n === 0 })
      .handle(never);
    const controller = new AbortController();
    const publishing = flock.publishMany(Task, tasks(150));
    const idle = flock.runUntilIdle({ signal: controller.signal }).catch(ignore);
    await Promise.all([publishing, failed(150)]);
    controller.abort();
    await idle;
    expect(logs).toEqual(['error: "chat" failed (and 149 more): status 429']);
  });
});

test("a stream that nobody reads, and a wait that times out, log their failures", async () => {
  fakeClock();
  const { flock, logs } = setup();
  flock
    .agent("chat")
    .consumes(Task)
    .handle(() => fail("status 429"));
  flock.stream(Task, task);
  await turns();
  await advance(1000);
  expect(logs.splice(0)).toEqual(LOGGED);

  await settle(flock);
  flock.agent("stuck").consumes(Task).handle(never);
  const timedOut = flock.run(Task, task, { timeout: "1m" }).catch(({ code }) => code);
  await turns();
  await advance(60_000);
  expect([await timedOut, logs]).toEqual(["timeout", LOGGED]);
});

describe("a run that is given up before its last attempt", () => {
  const GIVEN_UP = 'error: "chat" failed, and its retries were not awaited: status 429';

  /** "chat" fails once and then waits for an hour. `giveUp` resolves to the logs at the moment that the call rejects. */
  function retrying(options) {
    const { flock, logs } = setup(options);
    let attempts = 0;
    flock
      .agent("chat")
      .consumes(Task)
      .retry({ attempts: 3, backoff: () => 3_600_000 })
      .handle(() => ++attempts && fail("status 429"));
    const failed = async () => {
      await until(() => attempts > 0);
      await flock.store.count();
      await turns(5);
    };
    const giveUp = async (call) => {
      const controller = new AbortController();
      const waiting = call({ signal: controller.signal }).catch(() => [...logs]);
      await failed();
      expect(logs).toEqual([]);
      controller.abort();
      return waiting;
    };
    return { flock, logs, failed, giveUp };
  }

  test.each(STORES)("is logged before run() rejects, on %s", async (_, newStore) => {
    const { flock, giveUp } = retrying({ store: newStore() });
    expect(await giveUp((options) => flock.run(Task, task, options))).toEqual([GIVEN_UP]);
  });

  test("is logged under invoke(), also if another agent called it", async () => {
    for (const name of ["chat", "caller"]) {
      const { flock, logs, giveUp } = retrying();
      flock
        .agent("caller")
        .consumes(Task)
        .handle(async (input, ctx) => void (await ctx.call("chat", input)));
      await giveUp((options) => flock.invoke(name, task, options));
      await turns();
      expect(logs).toEqual([GIVEN_UP]);
    }
  });

  test("is logged when the flock closes, many in one line", async () => {
    const { flock, logs, failed } = retrying();
    await flock.publishMany(Task, tasks(3));
    await failed();
    await flock.close({ grace: 0 });
    expect(logs).toEqual([GIVEN_UP.replace(": status", " (and 2 more): status")]);
  });

  test("is not logged if a listener or a stream's reader heard of the attempt", async () => {
    const { flock, logs, giveUp } = retrying();
    for await (const { type } of flock.stream(Task, task)) if (type === "run:retrying") break;
    heard(flock, "run:retrying");
    await giveUp((options) => flock.run(Task, task, options));
    await flock.close();
    expect(logs).toEqual([]);
  });

  test("is not logged if a later attempt succeeds", async () => {
    const { flock, logs } = setup();
    flock
      .agent("chat")
      .consumes(Task)
      .retry({ attempts: 2, backoff: () => 0 })
      .handle((_, { attempt }) => void (attempt === 1 && fail("status 429")));
    await flock.run(Task, task);
    await flock.invoke("chat", task);
    await flock.close();
    expect(logs).toEqual([]);
  });

  test("is logged while a model's request waits to be sent again", async () => {
    const refuse = async () =>
      Response.json(
        { error: { message: "busy" } },
        { status: 500, headers: { "retry-after": "60" } },
      );
    const engine = openaiCompatible({ baseURL: "http://127.0.0.1:9", model: "m", fetch: refuse });
    const { flock, logs } = setup({ engine });
    flock.agent("chat").consumes(Task).publishes(Done);
    const controller = new AbortController();
    flock.on("log", ({ level }) => level === "debug" && setImmediate(() => controller.abort()));
    await flock.run(Task, task, { signal: controller.signal }).catch(ignore);
    expect(logs).toContainEqual(expect.stringMatching(/^warn: chat: Stopped .* 500: busy/));
  });
});
