import { expect, test } from "vitest";
import { items, newFlock, numbered, numbers, record } from "./fixtures.js";

const [Draft, Critique, Code, Bugs, Risks] = ["Draft", "Critique", "Code", "Bugs", "Risks"].map(
  numbered,
);
const pass = (input) => input;
const sourcesOf = (flock) =>
  flock.describe().agents.find(({ name }) => name === "gate").consumes[0].sources;

test.each([
  ["the type declared first", [Draft, Critique], false],
  ["the loop's entry", [Critique, Draft], true],
])("a gate over both types of a loop pairs by %s", async (_, types, authored) => {
  const flock = newFlock();
  if (authored) flock.agent("author").consumes(Code).publishes(Draft).handle(pass);
  flock.agent("critic").consumes(Draft).publishes(Critique).handle(pass);
  flock
    .agent("writer")
    .consumes(Critique)
    .publishes(Draft)
    .handle(({ n }) => (n < 3 ? { n: n + 1 } : undefined));
  const pairs = record(flock.agent("gate").consumes(...types));
  const { waiting } = await flock.run(authored ? Code : Draft, { n: 1 });
  expect([sourcesOf(flock), numbers(pairs), waiting]).toEqual([
    ["Draft"],
    [
      [1, 1],
      [2, 2],
      [3, 3],
    ],
    [],
  ]);
});

test("a rare path from one of a gate's types to the other does not keep the usual ones apart", async () => {
  const flock = newFlock();
  flock.agent("bugs").consumes(Code).publishes(Bugs).handle(pass);
  flock.agent("risks").consumes(Code).publishes(Risks).handle(pass);
  flock
    .agent("escalate")
    .consumes(Bugs, { where: ({ n }) => n > 100 })
    .publishes(Risks)
    .handle(pass);
  const pairs = record(flock.agent("gate").consumes(Bugs, Risks));
  await flock.publishMany(Code, items(2));
  await flock.runUntilIdle();
  expect(numbers(pairs)).toEqual([
    [0, 0],
    [1, 1],
  ]);
});

test("a branch through a join keeps its partner, whatever the order of the join's other input", async () => {
  const [Order, Payment, Invoice, Shipment] = ["Order", "Payment", "Invoice", "Shipment"].map(
    numbered,
  );
  const flock = newFlock();
  flock.agent("bill").consumes(Order).publishes(Invoice).handle(pass);
  flock
    .agent("ship")
    .consumes(Order, Payment, { join: { by: ({ n }) => n } })
    .publishes(Shipment)
    .handle(([order]) => order);
  const pairs = record(flock.agent("gate").consumes(Invoice, Shipment));
  await flock.publishMany(Order, items(3));
  await flock.runUntilIdle();
  await flock.publishMany(Payment, [{ n: 1 }, { n: 0 }, { n: 2 }]);
  const { dropped } = await flock.runUntilIdle();
  expect([sourcesOf(flock), numbers(pairs), dropped]).toEqual([
    ["Order"],
    [
      [1, 1],
      [0, 0],
      [2, 2],
    ],
    [],
  ]);
});

test("an agent with two subscriptions to a type counts as one producer", async () => {
  const flock = newFlock();
  flock
    .agent("bugs")
    .consumes(Code, { tags: ["new"] })
    .consumes(Code)
    .publishes(Bugs)
    .handle(pass);
  const pairs = record(flock.agent("gate").consumes(Bugs, Bugs));
  await flock.publishMany(Code, items(2));
  await flock.runUntilIdle();
  expect(numbers(pairs)).toEqual([[0, 1]]);
});
