import { getEventListeners } from "node:events";
import { runInNewContext } from "node:vm";
import { Flock, WorkflowError } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, it, vi } from "vitest";
import {
  advance,
  codes,
  Done,
  fail,
  fakeClock,
  latch,
  Note,
  never,
  newPath,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
  turns,
  until,
} from "./setup.js";

describe.each(STORES)("on %s", (_, store) => {
  it("run() waits for a batch that another workflow fills just as it looks", async () => {
    const { flock } = setup({ store: store() });
    flock
      .agent("packer")
      .consumes(Task, Step, { join: { by: ({ n }) => n }, batch: { size: 2, timeout: "1h" } })
      .publishes(Done)
      .handle((pairs) => ({ n: pairs.length }));
    await flock.publishMany(Step, tasks(2));
    const stop = flock.subscribe(Task, () => {
      stop();
      return flock.publish(Task, { n: 1 });
    });
    expect((await flock.run(Task, { n: 0 })).get(Done)).toEqual([{ n: 2 }]);
  });

  it.each([
    ["run", (flock, options) => flock.run(Task, { n: 1 }, options)],
    ["publish", (flock, options) => flock.publish(Task, { n: 1 }, options)],
  ])("a %s in the workflow of a run() that gave up is not cancelled with it", async (_, next) => {
    const { flock } = setup({ store: store() });
    const controller = new AbortController();
    flock
      .agent("worker")
      .consumes(Task)
      .publishes(Done)
      .handle((task) => {
        if (task.n > 0) return task;
        controller.abort();
        return never();
      });
    const options = { correlationId: "chat" };
    await expect(
      flock.run(Task, { n: 0 }, { ...options, signal: controller.signal }),
    ).rejects.toMatchObject({ code: "cancelled" });
    await next(flock, options);
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([1]);
  });

  it("a batch run shows in the status and the dead letters of each input's workflow", async () => {
    const { flock } = setup({ store: store() });
    const { opened, open } = latch();
    flock
      .agent("packer")
      .consumes(Task, { batch: { size: 2 } })
      .handle(() => opened.then(() => fail()));
    const { correlationId } = await flock.publish(Task, { n: 0 });
    await flock.publish(Task, { n: 1 });
    await until(() => flock.stats().running === 1);
    expect((await flock.status(correlationId)).status).toBe("running");
    open();
    await settle(flock);
    expect((await flock.status(correlationId)).status).toBe("failed");
    expect(await flock.deadLetters({ correlationId })).toHaveLength(1);
    expect(await flock.deadLetters({ correlationId: "another" })).toEqual([]);
  });

  it("an agent that replaces another at once is not run on what it does not consume", async () => {
    const { flock } = setup({ store: store() });
    const handler = vi.fn();
    flock.agent("worker").consumes(Task).handle(handler);
    flock.pause();
    await flock.publish(Task, { n: 1 });
    flock.resume();
    const removal = flock.removeAgent("worker");
    flock.agent("worker").consumes(Note).handle(handler);
    await removal;
    expect((await flock.runUntilIdle()).dropped).toMatchObject([{ reason: "removed" }]);
    expect(handler).not.toHaveBeenCalled();
  });

  it("a run that close() is finishing may still publish", async () => {
    const { flock } = setup({ store: store() });
    const { opened, open } = latch();
    const seen = [];
    flock
      .agent("worker")
      .consumes(Task)
      .handle((task) => opened.then(() => void flock.publish(Step, task)));
    flock
      .agent("next")
      .consumes(Step)
      .handle(({ n }) => seen.push(n));
    await flock.publish(Task, { n: 7 });
    await until(() => flock.stats().running === 1);
    const closing = flock.close();
    open();
    await closing;
    expect(seen).toEqual([7]);
  });

  it("a flock that was refused a store leaves it open for its owner", async () => {
    const shared = store();
    const [owner, other] = [setup({ store: shared }).flock, setup({ store: shared }).flock];
    await owner.start();
    await expect(other.start()).rejects.toMatchObject({ code: "store_locked" });
    await other.close();
    await owner.publish(Task, { n: 1 });
    await expect(setup({ store: shared }).flock.start()).rejects.toMatchObject({
      code: "store_locked",
    });
  });
});

it("a repeated run() does not wait for a run whose agent is gone", async () => {
  const path = newPath();
  const first = new Flock({ store: sqliteStore(path) });
  first
    .agent("worker")
    .consumes(Task)
    .handle(() => {});
  first.pause();
  await first.publish(Task, { n: 1 }, { idempotencyKey: "once" });
  await first.close();
  const result = await setup({ store: sqliteStore(path) }).flock.run(
    Task,
    { n: 1 },
    { idempotencyKey: "once" },
  );
  expect(result).toMatchObject({ status: "waiting", waiting: [{ kind: "stranded" }] });
});

it("the failure of an instructed run reaches the consumers of WorkflowError", async () => {
  const { flock } = setup();
  const failed = [];
  flock
    .agent("planner")
    .consumes(Task)
    .handle((task, ctx) => ctx.instruct("worker", task));
  flock
    .agent("worker")
    .consumes(Step)
    .handle(() => fail());
  flock
    .agent("pager")
    .consumes(WorkflowError)
    .handle(({ agent }) => failed.push(agent));
  await flock.run(Task, { n: 1 }, { throwOnError: false });
  expect(failed).toEqual(["worker"]);
});

it("an error from another realm keeps its message", async () => {
  const { flock } = setup();
  flock
    .agent("worker")
    .consumes(Task)
    .handle(() => runInNewContext('throw new Error("the cause")'));
  await expect(flock.run(Task, { n: 1 })).rejects.toThrow("worker: the cause");
});

it("many calls share one listener on a signal, and all hear it", async () => {
  const { flock } = setup();
  flock.agent("worker").consumes(Task).handle(never);
  const controller = new AbortController();
  const calls = tasks(20).map((task) =>
    flock.run(Task, task, { signal: controller.signal }).catch(({ code }) => code),
  );
  expect(getEventListeners(controller.signal, "abort")).toHaveLength(1);
  controller.abort();
  expect(new Set(await Promise.all(calls))).toEqual(new Set(["cancelled"]));
});

it("a timeout still ends when the clock is set back", async () => {
  fakeClock();
  const { flock } = setup();
  flock.agent("worker").consumes(Task).timeout("5s").handle(never);
  await flock.publish(Task, { n: 1 });
  await until(() => flock.stats().running === 1);
  vi.setSystemTime(Date.now() - 3_600_000);
  await advance(5000);
  expect(codes(await settle(flock))).toEqual(["timeout"]);
});

it("run() ends when its batch fires just as its partner's cancellation is being written", async () => {
  fakeClock();
  const store = sqliteStore(newPath());
  const { flock } = setup({ store });
  flock
    .agent("packer")
    .consumes(Task, Step, { batch: { size: 2, timeout: "1s" } })
    .handle(() => {});
  const partner = await flock.publish(Step, { n: 1 });
  let status: string | undefined;
  void flock.run(Task, { n: 1 }).then(
    (result) => {
      status = result.status;
    },
    () => {},
  );
  await until(async () => (await flock.waiting())[0]?.kind === "batch");
  await turns();

  const { commit } = store.backend;
  vi.spyOn(store.backend, "commit").mockImplementationOnce((change) => {
    const written = commit(change);
    vi.advanceTimersByTime(1000);
    return written;
  });
  await flock.cancel(partner.correlationId);
  await turns();
  expect(await flock.waiting()).toMatchObject([{ kind: "gate", lacks: ["Step"] }]);
  expect(status).toBe("waiting");
});
