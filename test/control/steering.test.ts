import { describe, expect, it, vi } from "vitest";
import {
  advance,
  Done,
  fail,
  fakeClock,
  latch,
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

const copier = (flock) => flock.agent("copier").consumes(Task).publishes(Done);

describe.each(STORES)("on %s", (_, newStore) => {
  it("pause() lets runs under way finish and starts none until resume()", async () => {
    const { flock } = setup({ store: newStore(), concurrency: 2 });
    const finish = latch();
    copier(flock).handle((task) => finish.opened.then(() => task));
    await flock.publishMany(Task, tasks(4));
    await until(() => flock.stats().running === 2);
    flock.pause();
    flock.pause();
    finish.open();
    await flock.publish(Task, { n: 4 });
    await until(() => flock.stats().running === 0);
    await expect(flock.runUntilIdle({ timeout: 5 })).rejects.toMatchObject({ code: "timeout" });
    expect(flock.stats()).toEqual({ state: "paused", running: 0, queued: 3 });

    flock.resume();
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([0, 1, 2, 3, 4]);
  });

  it("status() follows a workflow from running through waiting to completed", async () => {
    const { flock } = setup({ store: newStore() });
    const finish = latch();
    copier(flock).handle((task) => finish.opened.then(() => task));
    flock
      .agent("closer")
      .consumes(Done, Step)
      .handle(() => {});
    const { correlationId } = await flock.publish(Task, { n: 1 });
    expect(await flock.status(correlationId)).toMatchObject({
      status: "running",
      runs: { queued: 1 },
    });

    finish.open();
    await flock.runUntilIdle();
    expect(await flock.status(correlationId)).toMatchObject({
      status: "waiting",
      waiting: [{ agent: "closer", lacks: ["Step"] }],
    });

    await flock.run(Step, { n: 1 }, { correlationId });
    expect(await flock.status(correlationId)).toMatchObject({
      status: "completed",
      artifacts: 3,
      runs: { queued: 0, completed: 2 },
    });
  });

  it("status() is never final while a chain with gates is still moving", async () => {
    const { flock } = setup({ store: newStore() });
    flock
      .agent("next")
      .consumes(Task)
      .publishes(Step)
      .handle((task) => task);
    flock
      .agent("again")
      .consumes(Task, Step)
      .publishes(Task)
      .preventSelfTrigger(false)
      .handle(([{ n }]) => (n < 30 ? { n: n + 1 } : undefined));
    const { correlationId } = await flock.publish(Task, { n: 0 });
    let status = {};
    await until(async () => {
      status = await flock.status(correlationId);
      return status.status !== "running";
    });
    expect(status).toMatchObject({ status: "completed", artifacts: 62 });
  });

  it("status() tells of a failure, and refuses an unknown workflow", async () => {
    const { flock } = setup({ store: newStore() });
    copier(flock).handle(() => fail());
    const { correlationId } = await flock.publish(Task, { n: 1 });
    await settle(flock);
    expect(await flock.status(correlationId)).toMatchObject({
      status: "failed",
      runs: { failed: 1 },
    });
    await expect(flock.status("unknown")).rejects.toMatchObject({ code: "not_found" });
  });

  it("runUntil() resolves once the predicate holds, though work goes on", async () => {
    const { flock } = setup({ store: newStore() });
    const rest = latch();
    copier(flock).handle((task) => (task.n < 3 ? task : rest.opened));
    const enough = flock.runUntil(async () => (await flock.store.count({ type: Done })) >= 3);
    await flock.publishMany(Task, tasks(5));
    await enough;
    expect(await numbers(flock, Done)).toEqual([0, 1, 2]);
  });
});

it("still invokes while paused, and closes without running what is queued", async () => {
  const { flock } = setup();
  const handler = vi.fn((task) => task);
  const agent = copier(flock).handle(handler);
  flock.pause();
  await flock.publish(Task, { n: 1 });
  expect(await flock.invoke(agent, { n: 2 })).toEqual({ n: 2 });
  await flock.close();
  expect(handler).toHaveBeenCalledTimes(1);
});

describe("runUntil()", () => {
  it("starts the timers", async () => {
    fakeClock();
    const { flock } = setup();
    let ticks = 0;
    flock
      .agent("ticker")
      .schedule({ every: "1s" })
      .handle(() => void ticks++);
    const reached = flock.runUntil(() => ticks === 3).then(() => ticks);
    await advance(10_000);
    expect(await reached).toBe(3);
  });

  it("rejects on its timeout, its signal, an error in the predicate and close()", async () => {
    const { flock } = setup();
    const codeOf = (waiting) => waiting.catch(({ code, message }) => code ?? message);
    const predicate = vi.fn(() => false);
    expect(await codeOf(flock.runUntil(predicate, { timeout: 5 }))).toBe("timeout");
    expect(await codeOf(flock.runUntil(predicate, { signal: AbortSignal.abort() }))).toBe(
      "cancelled",
    );
    expect(await codeOf(flock.runUntil(() => fail()))).toBe("boom");

    predicate.mockClear();
    await flock.run(Task, { n: 1 });
    expect(predicate).not.toHaveBeenCalled();
    const last = codeOf(flock.runUntil(predicate));
    await turns();
    await flock.close();
    expect(await last).toBe("closed");
  });
});
