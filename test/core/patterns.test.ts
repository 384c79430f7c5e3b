import { type Engine, flockType } from "flock-agents";
import { fakeEngine } from "flock-agents/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { barrier, newFlock, range, record } from "./fixtures.js";

const text = (name) => flockType(name, z.object({ text: z.string() }));
const [Wish, Route, Schedule, Booking, Weather, Prices, Advice] =
  "Wish Route Schedule Booking Weather Prices Advice".split(" ").map(text);

test("an agent needs no prompt: its engine gets the description, the types and the input", async () => {
  const Trip = flockType(
    "Trip",
    z.object({ stops: z.array(z.string()).min(2), nights: z.int().min(1) }),
  );
  const requests = [];
  const inventing = fakeEngine();
  const engine: Engine = {
    evaluate: (request) => requests.push(request) && inventing.evaluate(request),
  };
  const flock = newFlock({ engine });
  flock.agent("planner").description("Plans rail journeys").consumes(Wish).publishes(Trip);
  await flock.publish(Wish, { text: "the Alps" });
  await flock.runUntilIdle();
  expect(requests).toMatchObject([
    {
      input: { text: "the Alps" },
      agent: { description: "Plans rail journeys", consumes: [Wish], outputs: [{ type: Trip }] },
    },
  ]);
  expect((await flock.store.getByType(Trip))[0].stops.length).toBeGreaterThan(1);
});

test("a pipeline forms from types alone, whatever the order of declaration", async () => {
  const flock = newFlock();
  for (const [from, to] of [
    [Schedule, Booking],
    [Wish, Route],
    [Route, Schedule],
  ])
    flock
      .agent(to.name)
      .consumes(from)
      .publishes(to)
      .handle(({ text }) => ({ text: `${text} > ${to.name}` }));
  expect((await flock.run(Wish, { text: "sea" })).get(Booking)).toEqual([
    { text: "sea > Route > Schedule > Booking" },
  ]);
});

test("two specialists work side by side, and a third waits for both", async () => {
  const flock = newFlock();
  const together = barrier(2);
  flock
    .agent("forecaster")
    .consumes(Wish)
    .publishes(Weather)
    .handle(() => together().then(() => ({ text: "dry" })));
  flock
    .agent("scout")
    .consumes(Wish)
    .publishes(Prices)
    .handle(() => together().then(() => ({ text: "cheap" })));
  flock
    .agent("adviser")
    .consumes(Weather, Prices)
    .publishes(Advice)
    .handle(([weather, prices]) => ({ text: `${weather.text} and ${prices.text}` }));
  expect((await flock.run(Wish, { text: "May" })).get(Advice)).toEqual([{ text: "dry and cheap" }]);
});

test("eight agents work on one artifact at once", async () => {
  const flock = newFlock();
  const together = barrier(8);
  flock
    .agent("router")
    .consumes(Wish)
    .publishes(Route)
    .handle((wish) => wish);
  for (const n of range(8))
    flock
      .agent(`carrier ${n}`)
      .consumes(Route)
      .publishes(Prices)
      .handle((_, { agent }) => together().then(() => ({ text: agent })));
  const offers = (await flock.run(Wish, { text: "north" })).get(Prices);
  expect(offers.map(({ text }) => text).sort()).toEqual(range(8).map((n) => `carrier ${n}`));
});

test("filters route by a level or a score", async () => {
  const Delay = flockType(
    "Delay",
    z.object({ level: z.enum(["minor", "major", "severe"]), minutes: z.number() }),
  );
  const flock = newFlock();
  flock
    .agent("monitor")
    .consumes(Route)
    .publishes(Delay)
    .handle(({ text }) => ({ level: text, minutes: text.length * 10 }));
  const rebooked = record(
    flock.agent("rebook").consumes(Delay, { where: ({ level }) => level !== "minor" }),
  );
  const refunded = record(
    flock.agent("refund").consumes(Delay, { where: ({ minutes }) => minutes >= 60 }),
  );
  for (const text of ["minor", "major", "severe"]) await flock.run(Route, { text });
  expect(rebooked).toMatchObject([{ level: "major" }, { level: "severe" }]);
  expect(refunded).toMatchObject([{ level: "severe" }]);
});

const Plan = flockType("Plan", z.object({ cost: z.number() }));
const Objection = flockType("Objection", z.object({ cost: z.number() }));

test("a feedback loop goes round until the critic is content", async () => {
  const flock = newFlock();
  flock
    .agent("planner")
    .consumes(Wish)
    .consumes(Objection)
    .publishes(Plan)
    .handle(({ cost = 1600 }) => ({ cost: cost / 2 }));
  flock
    .agent("treasurer")
    .consumes(Plan, { where: ({ cost }) => cost > 200 })
    .publishes(Objection)
    .handle((plan) => plan);
  expect((await flock.run(Wish, { text: "far" })).get(Plan)).toEqual([
    { cost: 800 },
    { cost: 400 },
    { cost: 200 },
  ]);
});

test("a loop behind an AND gate takes a new wish for each objection", async () => {
  const flock = newFlock();
  flock
    .agent("planner")
    .consumes(Wish, Objection)
    .publishes(Plan)
    .handle(([, { cost }]) => ({ cost: cost / 2 }));
  flock
    .agent("treasurer")
    .consumes(Plan)
    .publishes(Objection)
    .handle((plan) => plan);
  await flock.publish(Objection, { cost: 800 });
  for (const text of ["far", "nearer"]) await flock.run(Wish, { text });
  expect(await flock.store.getByType(Plan)).toEqual([{ cost: 400 }, { cost: 200 }]);
  expect((await flock.runUntilIdle()).waiting).toMatchObject([
    { has: ["Objection"], lacks: ["Wish"] },
  ]);
});

test("the best of five attempts is the one published", async () => {
  const flock = newFlock();
  const costs = [500, 300, 100, 400, 200];
  flock
    .agent("planner")
    .consumes(Wish)
    .publishes(Plan)
    .bestOf(5, ({ cost }) => -cost)
    .handle(() => ({ cost: costs.pop() }));
  expect((await flock.run(Wish, { text: "cheap" })).get(Plan)).toEqual([{ cost: 100 }]);
  expect(costs).toEqual([]);
});
