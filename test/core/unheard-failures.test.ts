import { metricsText, progress } from "flock-agents/inspect";
import { describe, expect, test } from "vitest";
import {
  advance,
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
