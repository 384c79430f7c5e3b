import { flockType } from "flock-agents";
import { expect, it } from "vitest";
import { z } from "zod";
import { advance, fakeClock, setup } from "./setup.js";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const Reading = flockType("Reading", z.object({ load: z.number() }));
const Alarm = flockType("Alarm", z.object({ level: z.enum(["high", "critical"]) }));
const Line = flockType("Line", z.object({ level: z.string(), origin: z.string() }));
const Sale = flockType("Sale", z.object({ cents: z.number() }));
const Digest = flockType("Digest", z.object({ text: z.string() }));
const digests = async (flock) => (await flock.store.getByType(Digest)).map(({ text }) => text);

it("takes a reading every 30 seconds, with no input and the timer's details", async () => {
  fakeClock("2030-01-07T10:00:00Z");
  const { flock } = setup();
  const calls = [];
  const loads = [];
  flock
    .agent("probe")
    .schedule({ every: "30s" })
    .publishes(Reading)
    .handle((input, { inputs, trigger }) => {
      calls.push({ input, inputs, ...trigger });
      return { load: trigger.iteration };
    });
  flock.subscribe(Reading, ({ load }) => loads.push(load));
  await flock.start();
  await advance(MINUTE);

  const times = ["00:00", "00:30", "01:00"].map((time) => new Date(`2030-01-07T10:${time}Z`));
  expect(loads).toEqual([0, 1, 2]);
  expect(calls).toEqual(
    times.map((fireTime, iteration) => ({
      input: undefined,
      inputs: [],
      type: "timer",
      iteration,
      fireTime,
      lastFireTime: times[iteration - 1],
    })),
  );
});

it("looks at the error lines alone every five minutes, and no line triggers it", async () => {
  fakeClock();
  const { flock } = setup();
  flock
    .agent("analyst")
    .schedule({ every: "5m", after: "5m" })
    .consumes(Line, { where: ({ level }) => level === "error" })
    .publishes(Digest)
    .handle(async (_, ctx) => ({
      text: (await ctx.getArtifacts(Line)).map(({ origin }) => origin).join(),
    }));
  await flock.start();
  await flock.publishMany(Line, [
    { level: "info", origin: "web" },
    { level: "error", origin: "disk" },
  ]);
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 0, waiting: [] });

  await advance(5 * MINUTE);
  await flock.publish(Line, { level: "error", origin: "queue" });
  await advance(5 * MINUTE);
  expect(await digests(flock)).toEqual(["disk", "disk,queue"]);
});

it("totals the day's sales at five each afternoon", async () => {
  fakeClock("2030-01-07T09:00:00Z");
  const { flock } = setup();
  flock
    .agent("bookkeeper")
    .schedule({ at: "17:00" })
    .consumes(Sale)
    .publishes(Digest)
    .handle(async (_, { getArtifacts, trigger }) => {
      const sales = await getArtifacts(Sale, { since: trigger.lastFireTime });
      const total = sales.reduce((sum, { cents }) => sum + cents, 0);
      return { text: `${trigger.fireTime.toISOString()} ${total}` };
    });
  await flock.start();
  await flock.publishMany(Sale, [{ cents: 250 }, { cents: 100 }]);
  await advance(8 * HOUR - 1);
  expect(await digests(flock)).toEqual([]);

  await advance(HOUR);
  await flock.publish(Sale, { cents: 75 });
  await advance(48 * HOUR);
  expect(await digests(flock)).toEqual([
    "2030-01-07T17:00:00.000Z 350",
    "2030-01-08T17:00:00.000Z 75",
    "2030-01-09T17:00:00.000Z 0",
  ]);
});

it("joins a collector, a reactive watcher and a midnight summary", async () => {
  fakeClock("2030-01-07T23:58:10Z");
  const { flock } = setup();
  flock
    .agent("collector")
    .schedule({ every: "30s" })
    .publishes(Reading)
    .handle((_, { trigger }) => ({ load: [40, 85, 95, 60][trigger.iteration] }));
  flock
    .agent("watcher")
    .consumes(Reading, { where: ({ load }) => load > 80 })
    .publishes(Alarm)
    .handle(({ load }) => ({ level: load > 90 ? "critical" : "high" }));
  flock
    .agent("summary")
    .schedule({ at: "00:00" })
    .consumes(Reading, Alarm)
    .publishes(Digest)
    .handle(async (_, { getArtifacts }) => {
      const levels = (await getArtifacts(Alarm)).map(({ level }) => level);
      return { text: `${(await getArtifacts(Reading)).length} readings: ${levels}` };
    });
  await flock.start();
  await advance(110_000);

  expect(await digests(flock)).toEqual(["4 readings: high,critical"]);
  const readings = await flock.store.query({ type: Reading });
  const [alarm] = await flock.store.query({ type: Alarm });
  expect(new Set(readings.map(({ correlationId }) => correlationId)).size).toBe(4);
  expect(alarm.correlationId).toBe(readings[1].correlationId);
});
