import { describe, expect, it } from "vitest";
import { advance, fakeClock, setup } from "./setup.js";

const HOUR = 3_600_000;

/** The UTC times, as `MM-DD hh:mm`, at which a schedule's handler is called. */
async function firings(schedule, from, hours) {
  fakeClock(from);
  const { flock } = setup();
  const times = [];
  flock
    .agent("clock")
    .schedule(schedule)
    .handle(() => void times.push(new Date().toISOString().slice(5, 16).replace("T", " ")));
  await flock.start();
  await advance(hours * HOUR);
  return times;
}

it.each([
  ["weekdays by cron", { cron: "0 9 * * 1-5" }, 96, ["01-04 09:00", "01-07 09:00"]],
  ["Sunday as 7", { cron: "0 9 * * 7" }, 96, ["01-06 09:00"]],
  ["Sunday as 0", { cron: "0 9 * * 0" }, 96, ["01-06 09:00"]],
  ["lists and steps", { cron: "*/30 1,3 * * *" }, 3, ["01-04 01:00", "01-04 01:30", "01-04 03:00"]],
  ["a cron with seconds", { cron: "*/40 5 0 * * *" }, 1, ["01-04 00:05", "01-04 00:05"]],
  ["a time in a zone", { at: "09:00", timezone: "Asia/Kolkata" }, 24, ["01-04 03:30"]],
  ["a time not before `after`", { at: "01:00", after: "2h" }, 26, ["01-05 01:00"]],
  ["a Date, once", { at: new Date("2030-01-04T05:00Z") }, 96, ["01-04 05:00"]],
  ["a past Date, at once", { at: new Date("2020-01-01") }, 96, ["01-04 00:00"]],
  ["beyond setTimeout's reach", { every: "30d" }, 31 * 24, ["01-04 00:00", "02-03 00:00"]],
  ["maxRepeats times", { at: "12:00", maxRepeats: 2 }, 96, ["01-04 12:00", "01-05 12:00"]],
])("fires on %s", async (_, schedule, hours, expected) => {
  expect(await firings(schedule, "2030-01-04T00:00:00Z", hours)).toEqual(expected);
});

// New York's clocks go forward on 10 March 2030 at 07:00 UTC, and back on 3 November at 06:00 UTC.
describe("across daylight-saving changes", () => {
  const timezone = "America/New_York";
  it.each([
    [
      "keeps the local time in spring",
      { at: "17:00" },
      "03-09T00:00",
      48,
      ["03-09 22:00", "03-10 21:00"],
    ],
    [
      "keeps the local time in autumn",
      { at: "17:00" },
      "11-02T00:00",
      48,
      ["11-02 21:00", "11-03 22:00"],
    ],
    [
      "runs a skipped time when the clocks jump",
      { at: "02:30" },
      "03-09T00:00",
      72,
      ["03-09 07:30", "03-10 07:00", "03-11 06:30"],
    ],
    [
      "runs a repeated time once",
      { at: "01:30" },
      "11-02T00:00",
      72,
      ["11-02 05:30", "11-03 05:30", "11-04 06:30"],
    ],
    [
      "does not rerun it when started in the second pass",
      { at: "01:30" },
      "11-03T06:10",
      25,
      ["11-04 06:30"],
    ],
    [
      "keeps an hourly cron going in spring",
      { cron: "0 * * * *" },
      "03-10T05:30",
      3,
      ["03-10 06:00", "03-10 07:00", "03-10 08:00"],
    ],
    [
      "keeps an hourly cron going in autumn",
      { cron: "0 * * * *" },
      "11-03T04:30",
      3,
      ["11-03 05:00", "11-03 06:00", "11-03 07:00"],
    ],
    [
      "keeps a half-hourly cron going in autumn",
      { cron: "*/30 * * * *" },
      "11-03T05:10",
      2,
      ["11-03 05:30", "11-03 06:00", "11-03 06:30", "11-03 07:00"],
    ],
    [
      "leaves an interval alone",
      { every: "24h" },
      "03-09T12:00",
      25,
      ["03-09 12:00", "03-10 12:00"],
    ],
  ])("%s", async (_, schedule, from, hours, expected) => {
    expect(await firings({ ...schedule, timezone }, `2030-${from}Z`, hours)).toEqual(expected);
  });

  it.each([
    ["03-30", ["03-30 01:30", "03-31 01:00", "04-01 00:30"]],
    ["10-26", ["10-26 00:30", "10-27 00:30", "10-28 01:30"]],
  ])("fires once a day east of Greenwich too, from %s", async (day, expected) => {
    const schedule = { at: "02:30", timezone: "Europe/Berlin" };
    expect(await firings(schedule, `2030-${day}T00:00Z`, 72)).toEqual(expected);
  });
});

it.each([
  [{}, /exactly one of every, at and cron/],
  [{ every: "1s", cron: "* * * * *" }, /exactly one/],
  [{ every: 0 }, /longer than 0/],
  [{ at: "25:00" }, /time of day/],
  [{ at: new Date(NaN) }, /at must be a Date/],
  [{ cron: "61 * * * *" }, /not usable/],
  [{ cron: "0 0 30 2 *" }, /never fires/],
  [{ at: "09:00", timezone: "Mars/Olympus" }, /IANA/],
  [{ every: "1s", maxRepeats: 0 }, /maxRepeats/],
  [{ every: "1s", overlap: "stack" }, /skip, queue/],
])("refuses the schedule %j, naming the agent", (schedule, message) => {
  const declare = () => setup().flock.agent("clock").schedule(schedule);
  expect(declare).toThrow(message);
  expect(declare).toThrow('Agent "clock"');
});
