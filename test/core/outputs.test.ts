import { flockType, Visibility } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, B, C, fail, items, newFlock, record } from "./fixtures.js";
import { play } from "./play.js";

const [one, two] = [{ n: 1 }, { n: 2 }];

/** Runs an agent with these `publishes` calls that returns `output`. */
async function outcome(declarations, output) {
  const flock = newFlock();
  const agent = flock.agent("maker").consumes(A);
  for (const declaration of declarations) agent.publishes(...declaration);
  agent.handle(() => output);
  const { failures } = await flock.run(A, { n: 0 }, { throwOnError: false });
  const artifacts = await flock.store.query({ type: [B, C] });
  const published = artifacts.map(({ type, payload }) => type + payload.n).join(" ");
  return { artifacts, published, error: failures[0]?.error };
}

test.each([
  ["one type", [[B]], one, "B1"],
  ["two types", [[B, C]], [one, two], "B1 C2"],
  ["one type twice", [[B, B]], [one, two], "B1 B2"],
  ["repeated calls", [[B], [C, { fanOut: 2 }]], [one, items(2)], "B1 C0 C1"],
  ["fanOut of two types", [[B, C, { fanOut: 1 }]], [[one], [two]], "B1 C2"],
  ["the least of a range", [[B, { fanOut: { min: 0, max: 3 } }]], [], ""],
  ["the most of a range", [[B, { fanOut: { min: 0, max: 3 } }]], items(3), "B0 B1 B2"],
  ["undefined", [[B]], undefined, ""],
  ["null", [[B, C, { fanOut: 2 }]], null, ""],
  ["a gap in the tuple", [[B, C]], [null, two], "C2"],
  ["no declared output", [], one, ""],
  ["where, after the count", [[B, { fanOut: 3, where: ({ n }) => n !== 1 }]], items(3), "B0 B2"],
  [
    "where, before validate",
    [[B, { fanOut: 3, where: ({ n }) => n, validate: ({ n }) => n > 0 }]],
    items(3),
    "B1 B2",
  ],
  ["where, before visibility", [[B, { where: () => false, visibility: () => fail() }]], one, ""],
])("%s", async (_, declarations, output, published) => {
  expect(await outcome(declarations, output)).toMatchObject({ published, error: undefined });
});

test.each([
  ["an invalid output", [[B]], { n: "1" }, /B output of agent "maker": n: .*number/],
  ["an invalid second type", [[B, C]], [one, {}], /C output/],
  ["an invalid last item", [[B, { fanOut: 2 }]], [one, {}], /index 1/],
  ["a hole in a fanOut", [[B, { fanOut: 2 }]], [one, undefined], /index 1/],
  ["no tuple", [[B, C]], one, /\[B, C\]/],
  ["a short tuple", [[B, C]], [one], /\[B, C\]/],
  ["no array", [[B, { fanOut: 1 }]], one, /fanOut expects an array/],
  ["too few", [[B, { fanOut: 3 }]], items(2), /3, received 2/],
  ["too many", [[B, { fanOut: { min: 1, max: 2 } }]], items(3), /1 to 2, received 3/],
  ["an invalid item that where would drop", [[B, { where: () => false }]], {}, /B output/],
  ["a refusal by validate", [[B], [C, { validate: () => false }]], [one, two], /C.*validate/],
  ["a reason from validate", [[B, { validate: () => "too dull" }]], one, /too dull/],
  [
    "validate, before visibility",
    [[B, { validate: () => "first", visibility: () => fail() }]],
    one,
    /first/,
  ],
  ["an async validate", [[B, { validate: async () => false }]], one, /validate/],
  ["a where that throws", [[B], [C, { where: () => fail() }]], [one, two], /broken/],
  ["a tags function that throws", [[B], [C, { tags: () => fail() }]], [one, two], /broken/],
])(
  "%s fails the run and publishes none of its outputs",
  async (_, declarations, output, message) => {
    const { published, error } = await outcome(declarations, output);
    expect(error.message).toMatch(message);
    expect(published).toBe("");
  },
);

test("tags and visibility are worked out for each payload", async () => {
  const rules = {
    fanOut: 2,
    tags: ({ n }) => [`n${n}`],
    visibility: ({ n }) => Visibility.tenant(`t${n}`),
  };
  const { artifacts } = await outcome(
    [
      [B, rules],
      [C, { tags: ["fixed"] }],
    ],
    [items(2), one],
  );
  expect(artifacts.map(({ tags, visibility }) => [tags, visibility])).toEqual([
    [["n0"], Visibility.tenant("t0")],
    [["n1"], Visibility.tenant("t1")],
    [["fixed"], Visibility.public()],
  ]);
});

test("an invalid output fails that run alone", async () => {
  const flock = newFlock();
  flock
    .agent("maker")
    .consumes(A)
    .publishes(B)
    .handle(({ n }) => (n === 2 ? {} : { n }));
  const seen = record(flock.agent("next").consumes(B));
  await play(flock, "A1 A2 A3");
  const { failures } = await flock.runUntilIdle({ throwOnError: false });
  expect(failures).toMatchObject([{ agent: "maker", error: { code: "invalid_output" } }]);
  expect(seen).toEqual([{ n: 1 }, { n: 3 }]);
});

test("an output whose own schema is an array is one artifact", async () => {
  const flock = newFlock();
  const List = flockType("List", z.array(z.number()));
  flock
    .agent("lister")
    .consumes(A)
    .publishes(List)
    .handle(() => [1, 2]);
  expect((await flock.run(A, one)).get(List)).toEqual([[1, 2]]);
});

test("the flock's engine makes all of an agent's outputs in one call", async () => {
  const requests = [];
  const flock = newFlock({
    engine: { evaluate: (request) => requests.push(request) && [items(2), one] },
  });
  flock.agent("maker").consumes(A).publishes(B, { fanOut: 2 }).publishes(C);
  const result = await flock.run(A, one);
  expect([result.get(B), result.get(C), requests.length]).toEqual([items(2), [one], 1]);
});
