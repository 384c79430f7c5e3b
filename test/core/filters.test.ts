import { expect, test } from "vitest";
import { A, B, C, fail, items, newFlock, numbers, record } from "./fixtures.js";
import { play } from "./play.js";

test("from takes agent names, and external for the host", async () => {
  const flock = newFlock();
  flock
    .agent("one")
    .consumes(A)
    .publishes(B)
    .handle(() => ({ n: 1 }));
  flock
    .agent("two")
    .consumes(A)
    .publishes(B)
    .handle(() => ({ n: 2 }));
  const seen = record(flock.agent("picky").consumes(B, { from: ["two", "external"] }));
  await play(flock, "B3 A0");
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual([3, 2]);
});

test("where gets the envelope too, before the commit has given it a seq", async () => {
  const flock = newFlock();
  const asked = [];
  record(flock.agent("curious").consumes(A, { where: (...args) => asked.push(args) }));
  const artifact = await flock.publish(A, { n: 1 }, { tags: ["t"], metadata: { m: 1 } });
  expect(asked).toEqual([[{ n: 1 }, { ...artifact, seq: 0 }]]);
});

const second = (result) => (payload) => (payload.n === 1 ? result() : payload.n + 1);

test.each([
  ["where throws", [A, { where: second(fail) }], /broken/],
  ["where is async", [A, { where: second(async () => fail()) }], /where/],
  ["join.by throws", [A, B, { join: { by: second(fail) } }], /broken/],
  ["join.by gives undefined", [A, B, { join: { by: second(() => {}) } }], /join.by.*undefined/],
  ["join.by gives an object", [A, B, { join: { by: second(() => ({})) } }], /join.by/],
  ["batch.by throws", [A, { batch: { size: 1, by: second(fail) } }], /broken/],
  ["batch.by gives undefined", [A, { batch: { size: 1, by: second(() => {}) } }], /batch.by/],
])("when %s, that delivery alone is a reported failure", async (_, declaration, message) => {
  const flock = newFlock();
  const seen = record(flock.agent("faulty").consumes(...declaration));
  const other = record(flock.agent("other").consumes(A));
  const [, bad] = await play(flock, "A0 A1 A2 B0 B2");
  const { failures } = await flock.runUntilIdle({ throwOnError: false });
  expect(failures).toMatchObject([{ agent: "faulty", inputs: [bad] }]);
  expect(failures[0].error.message).toMatch(message);
  expect(seen).toHaveLength(2);
  expect(other).toEqual(items(3));
  expect(await flock.deadLetters()).toHaveLength(1);
});

test("a throwing predicate keeps an artifact from all of an agent's subscriptions, until retried", async () => {
  const flock = newFlock();
  let mended = false;
  const where = { A: () => mended || fail() };
  const seen = record(flock.agent("both").consumes(A, B, { where }).consumes(A, C));
  await play(flock, "A1 B2 C3");
  const { failures } = await flock.runUntilIdle({ throwOnError: false });
  expect([failures.length, seen]).toEqual([1, []]);
  mended = true;
  await flock.retry(failures[0].runId);
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual([
    [1, 2],
    [1, 3],
  ]);
});
