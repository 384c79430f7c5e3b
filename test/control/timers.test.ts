import { Visibility } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, it, vi } from "vitest";
import {
  advance,
  Done,
  delay,
  fail,
  fakeClock,
  Note,
  newPath,
  range,
  settle,
  setup,
  Task,
  turns,
  until,
} from "./setup.js";

/** A scheduled agent, and for each run `[when it was due, when it began]` from now. */
function ticking(flock, schedule, work = (_iteration) => {}) {
  const zero = Date.now();
  const runs = [];
  flock
    .agent("ticker")
    .schedule(schedule)
    .handle(async (_, { trigger }) => {
      runs.push([trigger.fireTime - zero, Date.now() - zero]);
      await work(trigger.iteration);
    });
  return runs;
}
const onTime = (...times) => times.map((time) => [time, time]);

it("begins at start(), not at a publish or runUntilIdle()", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: "1s" });
  await flock.publish(Task, { n: 1 });
  await flock.runUntilIdle();
  await advance(5000);
  await flock.start();
  await flock.start();
  await advance(1000);
  expect(runs).toEqual(onTime(5000, 6000));
});

it("never blocks runUntilIdle(), and ends at close()", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: "1s" });
  await flock.start();
  expect((await flock.runUntilIdle()).runs).toBe(1);
  await flock.close();
  expect(vi.getTimerCount()).toBe(0);
  await advance(5000);
  expect(runs).toHaveLength(1);
});

it("does not drift over 500 runs that each take most of the interval", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: 1000, after: 250 }, () => delay(700));
  await flock.start();
  await advance(500_000);
  expect(runs).toEqual(onTime(...range(500).map((n) => 250 + n * 1000)));
});

it("makes one late firing of those a suspended process missed, and returns to its grid", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: 1000 });
  await flock.start();
  await advance(0);
  vi.setSystemTime(Date.now() + 10_300);
  await advance(2700);
  expect(runs).toEqual([[0, 0], [1000, 11_300], ...onTime(12_000, 13_000)]);
});

it("skips firings while a run is under way, and does not count them as repeats", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: 1000, maxRepeats: 3 }, () => delay(2500));
  await flock.start();
  await advance(20_000);
  expect(runs).toEqual(onTime(0, 3000, 6000));
  expect(vi.getTimerCount()).toBe(0);
});

it('makes up every firing, one at a time, with overlap: "queue"', async () => {
  fakeClock();
  const { flock } = setup();
  const slowAtFirst = (iteration) => delay(iteration === 0 ? 3500 : 100);
  const runs = ticking(flock, { every: 1000, overlap: "queue" }, slowAtFirst);
  await flock.start();
  await advance(5000);
  expect(runs.map(([due]) => due)).toEqual([0, 1000, 2000, 3000, 4000, 5000]);
  // A fake timer of no delay that is set during a tick takes a millisecond.
  expect(runs.map(([, began]) => Math.round(began / 100))).toEqual([0, 35, 36, 37, 40, 50]);
});

it("goes on after a failed run", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: 1000 }, (iteration) => iteration === 0 && fail());
  await flock.start();
  await advance(2000);
  expect(runs).toHaveLength(3);
  expect((await settle(flock)).failures).toMatchObject([{ agent: "ticker" }]);
});

it("starts and stops with an agent that is added and removed while running", async () => {
  fakeClock();
  const { flock } = setup();
  await flock.start();
  const runs = ticking(flock, { every: 1000 });
  await advance(1500);
  await flock.removeAgent("ticker");
  await advance(5000);
  expect(runs).toEqual(onTime(0, 1000));
  expect(vi.getTimerCount()).toBe(0);
});

it("starts afresh for an agent that is removed and declared again", async () => {
  fakeClock();
  const { flock } = setup();
  ticking(flock, { every: 1000, maxRepeats: 1 });
  await flock.start();
  await advance(5000);
  await flock.removeAgent("ticker");
  const runs = ticking(flock, { every: 1000, maxRepeats: 1 });
  await advance(5000);
  expect(runs).toEqual(onTime(0));
});

it("piles nothing up while paused", async () => {
  fakeClock();
  const { flock } = setup();
  const runs = ticking(flock, { every: 1000 });
  flock.pause();
  await flock.start();
  await advance(5500);
  flock.resume();
  await advance(500);
  expect(runs).toEqual([[0, 5500], ...onTime(6000)]);
});

it("shows a model what it may see of all that arrived since the last firing", async () => {
  fakeClock();
  const shown = [];
  const evaluate = ({ inputs }) => void shown.push(inputs.map(({ payload }) => payload.n));
  const { flock } = setup({ engine: { evaluate } });
  flock
    .agent("digest")
    .schedule({ every: 1000, after: 1000 })
    .consumes(Task, { where: ({ n }) => n > 0 })
    .publishes(Done);
  await flock.start();
  await flock.publishMany(Task, [{ n: 0 }, { n: 1 }, { n: 2 }]);
  await flock.publish(Task, { n: 9 }, { visibility: Visibility.private(["other"]) });
  await flock.publish(Note, { text: "another type" });
  await advance(1000);
  await flock.publish(Task, { n: 3 });
  await advance(2000);
  expect(shown).toEqual([[1, 2], [3], []]);
});

it("shows a model an embargoed artifact at the first firing after the embargo", async () => {
  fakeClock();
  const shown = [];
  const evaluate = ({ inputs }) => void shown.push(inputs.map(({ payload }) => payload.n));
  const { flock } = setup({ engine: { evaluate } });
  flock.agent("digest").schedule({ every: 1000, after: 1000 }).consumes(Task).publishes(Done);
  await flock.start();
  await flock.publish(Task, { n: 1 }, { visibility: Visibility.after(1500) });
  await advance(3000);
  expect(shown).toEqual([[], [1], []]);
});

it("keeps its place and its count across a restart on SQLite, under fake timers", async () => {
  fakeClock();
  const path = newPath();
  const iterations = [];
  for (const expected of [1, 2, 2]) {
    const { flock } = setup({ store: sqliteStore(path) });
    ticking(flock, { every: "1h", maxRepeats: 2 }, (iteration) => iterations.push(iteration));
    await flock.start();
    await until(() => iterations.length === expected);
    await turns();
    await flock.close();
    await advance(3_600_000);
  }
  expect(iterations).toEqual([0, 1]);
});
