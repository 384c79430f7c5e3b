import type { ScheduleOptions } from "flock-agents";
import { expect, test } from "vitest";
import { durableBoards, MINUTE, Out, outputs, START } from "./lives.js";

const newBoard = durableBoards();

/** Starts a flock at each of these minutes, and returns each firing as `[iteration, the minute it ran]`. */
async function firings(...starts: [minutes: number, schedule: ScheduleOptions][]) {
  const board = newBoard();
  let fired: number[][] = [];
  for (const [minutes, schedule] of starts) {
    const flock = await board.restart(minutes);
    flock
      .agent("tick")
      .schedule(schedule)
      .publishes(Out)
      .handle((_, { trigger }) => ({
        ns: [trigger.type === "timer" ? trigger.iteration : -1, (Date.now() - START) / MINUTE],
      }));
    await flock.start();
    await flock.runUntilIdle();
    fired = await outputs(flock);
  }
  return fired;
}

const startsAt = (schedule: ScheduleOptions, ...minutes: number[]) =>
  firings(...minutes.map((minute): [number, ScheduleOptions] => [minute, schedule]));

test("a restart neither repeats a firing nor shifts the next", async () => {
  expect(await startsAt({ every: "10m" }, 0, 3, 9, 10, 11)).toEqual([
    [0, 0],
    [1, 10],
  ]);
});

test.each<ScheduleOptions>([{ every: "10m" }, { every: "10m", overlap: "queue" }])(
  "firings missed under %o run once, and the beat goes on",
  async (schedule) => {
    expect(await startsAt(schedule, 0, 55, 59, 60)).toEqual([
      [0, 0],
      [1, 55],
      [2, 60],
    ]);
  },
);

test("a missed cron firing runs once", async () => {
  expect(await startsAt({ cron: "30 * * * *" }, 0, 200, 205)).toEqual([[0, 200]]);
});

test("a single date fires once, even if the process was down at the time", async () => {
  expect(await startsAt({ at: new Date(START + 5 * MINUTE) }, 0, 20, 30)).toEqual([[0, 20]]);
});

test("maxRepeats and after count across restarts", async () => {
  const schedule = { every: "10m", after: "5m", maxRepeats: 2 } as const;
  expect(await startsAt(schedule, 0, 4, 5, 15, 25, 35)).toEqual([
    [0, 5],
    [1, 15],
  ]);
});

test("a changed schedule starts afresh", async () => {
  expect(await firings([0, { every: "1h" }], [5, { every: "2h" }], [65, { every: "2h" }])).toEqual([
    [0, 0],
    [0, 5],
  ]);
});
