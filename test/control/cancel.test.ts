import { CancelledError, Visibility, WorkflowError } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import {
  Done,
  fail,
  heard,
  latch,
  never,
  numbers,
  range,
  STORES,
  Step,
  setup,
  Task,
  tasks,
  turns,
  until,
} from "./setup.js";

const agent = (flock) => flock.agent("worker").publishes(Done);
const answer = () => ({ n: 1 });

/** Each declares an agent in which a Task gets stuck, and may return the options to publish it with. */
const STATES = {
  queued: (flock) => void agent(flock).consumes(Task).handle(answer) ?? flock.pause(),
  running: (flock) => void agent(flock).consumes(Task).handle(never),
  "in a hook": (flock) =>
    void agent(flock).consumes(Task).withUtilities({ onPostEvaluate: never }).handle(answer),
  "waiting for a retry": (flock) =>
    void agent(flock)
      .consumes(Task)
      .retry({ attempts: 2, backoff: "1h" })
      .handle(() => fail()),
  "in a gate": (flock) => void agent(flock).consumes(Task, Step).handle(answer),
  "in a join": (flock) =>
    void agent(flock)
      .consumes(Task, Step, { join: { by: ({ n }) => n, within: "1h" } })
      .handle(answer),
  "in a batch": (flock) =>
    void agent(flock)
      .consumes(Task, { batch: { size: 5, timeout: "1h" } })
      .handle(answer),
  "under embargo": (flock) =>
    agent(flock).consumes(Task).handle(answer) && { visibility: Visibility.after("1h") },
  deferred: (flock) =>
    void agent(flock.addComponent({ onBeforeSchedule: () => "defer" }))
      .consumes(Task)
      .handle(answer),
  "before a person": (flock) => void agent(flock).consumes(Task).askHuman({ timeout: "1h" }),
};

describe.each(STORES)("on %s", (_, newStore) => {
  describe.each(["at once", "later"])("cancel() %s", (when) => {
    it.each(Object.keys(STATES))("ends work that is %s", async (state) => {
      const { flock, logs } = setup({ store: newStore() });
      const { id, correlationId } = await flock.publish(Task, { n: 1 }, STATES[state](flock));
      if (when === "later") await turns();
      expect(await flock.cancel(correlationId)).toBe(1);
      flock.resume();

      expect(await flock.runUntilIdle({ flush: true })).toMatchObject({
        runs: 0,
        published: 1,
        waiting: [],
        dropped: [{ agent: "worker", artifactId: id, reason: "cancelled" }],
      });
      expect((await flock.status(correlationId)).status).toBe("cancelled");
      expect([await flock.deadLetters(), await flock.requests(), logs]).toEqual([[], [], []]);
      expect(await flock.cancel(correlationId)).toBe(0);
    });
  });

  it("aborts the signal, discards the late output and rejects run()", async () => {
    const { flock } = setup({ store: newStore() });
    const cancelled = heard(flock, "run:cancelled");
    const [entered, late] = [latch(), latch()];
    agent(flock)
      .consumes(Task)
      .retry({ attempts: 3 })
      .handle((task, ctx) => entered.open(ctx) ?? late.opened.then(() => task));
    const outcome = flock.run(Task, { n: 1 }).catch((error) => error);
    const { signal, correlationId } = await entered.opened;
    await flock.cancel(correlationId);
    late.open();
    await turns();
    expect(signal.reason).toBeInstanceOf(CancelledError);
    expect(await outcome).toBeInstanceOf(CancelledError);
    expect(cancelled).toHaveLength(1);
    expect(await flock.store.count({ type: [Done, WorkflowError] })).toBe(0);
  });

  it("stops an endless loop at whatever point, and leaves other workflows alone", async () => {
    const { flock } = setup({ store: newStore(), maxAgentIterations: Infinity });
    flock
      .agent("ping")
      .consumes(Task)
      .publishes(Step)
      .handle(({ n }) => ({ n }));
    flock
      .agent("pong")
      .consumes(Step)
      .publishes(Task)
      .handle(({ n }) => (n === 0 ? undefined : { n: n - 1 }));
    const finite = flock.run(Task, { n: 20 });
    await Promise.all(
      range(12).map(async (wait) => {
        const { correlationId } = await flock.publish(Task, { n: -1 });
        await turns(wait);
        await flock.cancel(correlationId);
        const count = await flock.store.count({ correlationId });
        await turns(3);
        expect(await flock.store.count({ correlationId })).toBe(count);
      }),
    );
    expect((await finite).get(Step)).toHaveLength(21);
    expect((await flock.runUntilIdle()).waiting).toEqual([]);
  });

  it("takes a workflow out of a batch that others share", async () => {
    const { flock } = setup({ store: newStore() });
    agent(flock)
      .consumes(Task, { batch: { size: 9 } })
      .handle((batch) => ({ n: batch.length }));
    await flock.publishMany(Task, tasks(2));
    await flock.cancel((await flock.publish(Task, { n: 2 })).correlationId);
    await flock.runUntilIdle({ flush: true });
    expect(await numbers(flock, Done)).toEqual([2]);
  });

  it("can be called by the workflow's own handler", async () => {
    const { flock } = setup({ store: newStore() });
    agent(flock)
      .consumes(Task)
      .handle((task, ctx) => flock.cancel(ctx.correlationId).then(() => task));
    const result = await flock.run(Task, { n: 1 }, { throwOnError: false });
    expect([result.status, result.get(Done)]).toEqual(["cancelled", []]);
  });

  it("follows from the signal of run()", async () => {
    const { flock } = setup({ store: newStore() });
    const controller = new AbortController();
    const handler = vi.fn(never);
    agent(flock).consumes(Task).handle(handler);
    const outcome = flock
      .run(Task, { n: 1 }, { signal: controller.signal })
      .catch(({ code }) => code);
    await until(() => handler.mock.calls.length > 0);
    controller.abort();
    expect(await outcome).toBe("cancelled");
    expect((await flock.runUntilIdle()).dropped).toMatchObject([{ reason: "cancelled" }]);
  });

  it("ends a dead letter that is being retried", async () => {
    const { flock } = setup({ store: newStore() });
    const handler = vi.fn(never).mockImplementationOnce(() => fail());
    agent(flock).consumes(Task).handle(handler);
    const { correlationId, failures } = await flock.run(Task, { n: 1 }, { throwOnError: false });
    await flock.retry(failures[0].runId);
    expect(await flock.cancel(correlationId)).toBe(1);
    await flock.runUntilIdle({ throwOnError: false });
    expect(flock.stats()).toMatchObject({ running: 0, queued: 0 });
  });
});
