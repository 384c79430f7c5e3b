import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, it, vi } from "vitest";
import {
  advance,
  Done,
  fakeClock,
  newPath,
  numbers,
  STORES,
  Step,
  setup,
  Task,
  tasks,
} from "./setup.js";

function deferring(options, decide) {
  const { flock } = setup(options);
  flock.addComponent({ onBeforeSchedule: decide });
  flock
    .agent("copier")
    .consumes(Task)
    .publishes(Done)
    .handle((task) => task);
  return flock;
}

it("asks again after a second, or after the time given", async () => {
  fakeClock();
  const zero = Date.now();
  const asked = [];
  const answers = ["defer", { defer: "1m" }, "continue"];
  const flock = deferring({}, () => answers[asked.push(Date.now() - zero) - 1]);
  await flock.publish(Task, { n: 1 });
  await advance(120_000);
  expect(asked).toEqual([0, 1000, 61_000]);
  expect(await numbers(flock, Done)).toEqual([1]);
  expect(vi.getTimerCount()).toBe(0);
});

describe.each(STORES)("on %s", (_, newStore) => {
  it("holds the work, lists it, and asks again at each runUntilIdle()", async () => {
    let decision = { defer: "1h" };
    const flock = deferring({ store: newStore() }, ({ artifact }) =>
      artifact.payload.n === 1 ? "continue" : decision,
    );
    await flock.publishMany(Task, tasks(4));
    const { runs, waiting } = await flock.runUntilIdle();
    expect([runs, waiting.map(({ kind }) => kind)]).toEqual([
      1,
      ["deferred", "deferred", "deferred"],
    ]);

    decision = "continue";
    expect((await flock.runUntilIdle()).waiting).toEqual([]);
    expect(await numbers(flock, Done)).toEqual([1, 0, 2, 3]);
  });

  it("makes run() wait for deferred work", async () => {
    let asked = 0;
    const flock = deferring({ store: newStore() }, () => (++asked < 4 ? { defer: 2 } : "continue"));
    const result = await flock.run(Task, { n: 1 });
    expect([result.status, result.get(Done), asked]).toEqual(["completed", [{ n: 1 }], 4]);
  });

  it("keeps a deferred artifact out of its gate", async () => {
    let decision = { defer: "1h" };
    const { flock } = setup({ store: newStore() });
    flock.addComponent({
      onBeforeSchedule: ({ artifact }) => (artifact.type === "Step" ? decision : "continue"),
    });
    flock
      .agent("adder")
      .consumes(Task, Step)
      .publishes(Done)
      .handle(([a, b]) => ({ n: a.n + b.n }));
    await flock.publish(Step, { n: 1 });
    await flock.publish(Task, { n: 2 });
    expect((await flock.runUntilIdle()).waiting.map(({ kind }) => kind).sort()).toEqual([
      "deferred",
      "gate",
    ]);
    decision = "continue";
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([3]);
  });
});

it("still holds deferred work after a restart", async () => {
  const path = newPath();
  const first = deferring({ store: sqliteStore(path) }, () => "defer");
  await first.publish(Task, { n: 1 });
  await first.close();
  const second = deferring({ store: sqliteStore(path) }, () => "continue");
  expect((await second.runUntilIdle()).runs).toBe(1);
});
