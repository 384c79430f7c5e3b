import { describe, expect, it } from "vitest";
import {
  Done,
  fail,
  heard,
  latch,
  numbers,
  STORES,
  Step,
  setup,
  Task,
  tasks,
  turns,
  until,
} from "./setup.js";

const worker = (flock) => flock.agent("worker").consumes(Task).publishes(Done);

describe.each(STORES)("on %s", (_, newStore) => {
  it("gives an agent added by a running handler what is published from then on", async () => {
    const { flock } = setup({ store: newStore() });
    const added = heard(flock, "agent:added");
    flock
      .agent("founder")
      .consumes(Step)
      .publishes(Task)
      .handle((step) => {
        worker(flock).handle((task) => task);
        return step;
      });
    await flock.publish(Task, { n: 1 });
    await flock.run(Step, { n: 2 });
    expect(await numbers(flock, Done)).toEqual([2]);
    expect(added).toEqual([{ agent: "founder" }, { agent: "worker" }]);
  });

  it("lets a removed agent's run finish, drops its queue, then terminates its components", async () => {
    const { flock } = setup({ store: newStore() });
    const removed = heard(flock, "agent:removed");
    const finish = latch();
    const calls = [];
    const agent = worker(flock)
      .maxConcurrency(1)
      .withUtilities({
        onPostPublish: () => void calls.push("published"),
        onTerminate: () => void calls.push("terminated"),
      })
      .handle((task) => finish.opened.then(() => task));
    await flock.publishMany(Task, tasks(3));
    await until(() => flock.stats().running === 1);
    await flock.removeAgent(agent);
    await flock.publish(Task, { n: 3 });
    finish.open();

    const { runs, dropped } = await flock.runUntilIdle();
    expect([runs, dropped.map(({ reason }) => reason)]).toEqual([1, ["removed", "removed"]]);
    expect([calls, removed]).toEqual([["published", "terminated"], [{ agent: "worker" }]]);
    expect(() => agent.description("again")).toThrow("has been removed");
    await expect(flock.removeAgent("worker")).rejects.toThrow('"worker"');
  });

  it.each([
    [
      "a gate",
      (flock) =>
        flock
          .agent("worker")
          .consumes(Task, Step)
          .handle(() => {}),
    ],
    [
      "a timed batch",
      (flock) =>
        flock
          .agent("worker")
          .consumes(Task, { batch: { timeout: "1h" } })
          .handle(() => {}),
    ],
    [
      "a retry",
      (flock) =>
        worker(flock)
          .retry({ attempts: 2, backoff: "1h" })
          .handle(() => fail()),
    ],
    ["a request", (flock) => worker(flock).askHuman()],
  ])("drops what waits in %s of a removed agent, and run() ends", async (_, declare) => {
    const { flock } = setup({ store: newStore() });
    declare(flock);
    const running = flock.run(Task, { n: 1 });
    await until(() => flock.store.count());
    await turns();
    await flock.removeAgent("worker");
    await running;
    expect(await flock.runUntilIdle()).toMatchObject({
      waiting: [],
      dropped: [{ reason: "removed" }],
    });
  });

  it("makes no retry for an agent that removed itself", async () => {
    const { flock } = setup({ store: newStore() });
    worker(flock)
      .retry({ attempts: 3, backoff: "1h" })
      .handle(() => flock.removeAgent("worker").then(() => fail()));
    await flock.publish(Task, { n: 1 });
    expect(await flock.runUntilIdle()).toMatchObject({
      waiting: [],
      dropped: [{ reason: "removed" }],
    });
  });

  it("terminates only the old components when an agent is replaced during a run", async () => {
    const { flock } = setup({ store: newStore() });
    const finish = latch();
    const terminated = [];
    const version = (name) =>
      worker(flock).withUtilities({ onTerminate: () => void terminated.push(name) });
    version("old").handle(() => finish.opened);
    await flock.publish(Task, { n: 1 });
    await until(() => flock.stats().running === 1);
    await flock.removeAgent("worker");
    version("new").handle((task) => task);
    await flock.run(Task, { n: 2 });
    finish.open();
    await flock.runUntilIdle();
    expect(terminated).toEqual(["old"]);
  });

  it("runs or drops each artifact once while an agent is replaced again and again", async () => {
    const { flock } = setup({ store: newStore(), concurrency: 4 });
    const declare = () => worker(flock).handle((task) => turns(1).then(() => task));
    declare();
    for (let round = 0; round < 10; round++) {
      await flock.publishMany(
        Task,
        tasks(10).map(({ n }) => ({ n: round * 10 + n })),
      );
      const removal = flock.removeAgent("worker");
      if (round % 2) await removal;
      declare();
      await removal;
    }
    const { totals } = await flock.runUntilIdle();
    const done = await numbers(flock, Done);
    expect([done.length + totals.dropped, new Set(done).size, totals.waiting]).toEqual([
      100,
      done.length,
      0,
    ]);
  });
});
