import { Cron } from "croner";
import {
  checkCount,
  checkName,
  checkOneOf,
  checkOptions,
  invalidArgument,
} from "../board/check.js";
import { toMillis, toPositiveMillis } from "../board/duration.js";
import { show, showName, toError } from "../board/errors.js";
import { toTime } from "../board/filter.js";
import { givenOptions } from "./arguments.js";
import type { Schedule } from "./definition.js";
import type { ScheduleOptions } from "./options.js";

type Timing = Pick<Schedule, "summary" | "kind" | "first" | "next">;

/** Checks the options of `schedule`. */
export function toSchedule(options: ScheduleOptions): Schedule {
  checkOptions(
    options,
    ["every", "at", "cron", "after", "maxRepeats", "timezone", "overlap"],
    "schedule()",
  );
  const timing = toTiming(options);
  const delay = toMillis(options.after ?? 0, "after");
  return {
    ...timing,
    givenOptions: givenOptions(options),
    first: (now) => timing.first(now + delay),
    maxRepeats: checkCount(options.maxRepeats ?? Infinity, "maxRepeats"),
    overlap: checkOneOf(options.overlap ?? "skip", ["skip", "queue"], "overlap"),
  };
}

function toTiming({ every, at, cron, timezone = "UTC" }: ScheduleOptions): Timing {
  if ([every, at, cron].filter((given) => given !== undefined).length !== 1) {
    throw invalidArgument(
      'schedule() needs exactly one of every, at and cron, as in { every: "30s" }.',
    );
  }
  if (every !== undefined) {
    const interval = toPositiveMillis(every, "every");
    return {
      kind: "interval",
      summary: `every ${interval} ms`,
      first: (now) => now,
      next: (previous, time) =>
        previous + (Math.floor((time - previous) / interval) + 1) * interval,
    };
  }
  if (at instanceof Date) {
    const time = toTime(at, "at");
    return {
      kind: "once",
      summary: `once at ${at.toISOString()}`,
      first: (now) => Math.max(time, now),
      next: () => undefined,
    };
  }
  if (cron !== undefined)
    return cronTiming(checkName(cron, "cron"), timezone, `cron ${cron} (${timezone})`);

  const [, hour, minute, second = "0"] =
    /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?$/.exec(String(at)) ?? [];
  if (hour === undefined)
    throw invalidArgument(`at must be a time of day such as "17:00", or a Date, not ${show(at)}.`);
  return cronTiming(
    `${+second} ${Number(minute)} ${+hour} * * *`,
    timezone,
    `daily at ${at} (${timezone})`,
  );
}

function cronTiming(pattern: string, timezone: string, summary: string): Timing {
  try {
    new Intl.DateTimeFormat("en", { timeZone: timezone });
  } catch {
    throw invalidArgument(
      `timezone must be an IANA name such as "Europe/Paris", not ${showName(timezone)}.`,
    );
  }
  let calendar: Cron;
  try {
    calendar = new Cron(pattern, { timezone });
    if (!calendar.nextRun()) throw new Error("it never fires");
  } catch (error) {
    throw invalidArgument(
      `cron ${showName(pattern)} is not usable (${toError(error).message.replace(pattern, "…")}). An example: "0 9 * * 1-5".`,
    );
  }
  const firstAfter = (time: number) => {
    // In the hour that repeats when clocks go back, croner can return a time in the first pass, before `time`.
    let next = calendar.nextRun(new Date(time));
    while (next && next.getTime() <= time) next = calendar.nextRun(next);
    return next?.getTime();
  };
  return {
    kind: "calendar",
    summary,
    first: (now) => firstAfter(now - 1),
    next: (_previous, time) => firstAfter(time),
  };
}
