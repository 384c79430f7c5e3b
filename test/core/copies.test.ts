import { flockType, Visibility } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { newFlock, record } from "./fixtures.js";

const Bag = flockType("Bag", z.object({ list: z.any() }));
const Out = flockType("Out", z.object({ list: z.any() }));
const spoil = ({ list }) => list.push("spoilt");

test("the publisher's later changes reach nothing on the board", async () => {
  const flock = newFlock();
  const [list, tags, agents, notes] = [[1], ["t"], ["a"], ["n"]];
  const visibility = { kind: "private", agents };
  const pending = flock.publish(Bag, { list }, { tags, visibility, metadata: { notes } });
  for (const each of [list, tags, agents, notes]) each.push("spoilt");
  const returned = await pending;
  const { payload, metadata } = returned;
  for (const each of [payload.list, returned.tags, returned.visibility.agents, metadata.notes])
    each.push("spoilt");

  expect(await flock.store.get(returned.id)).toMatchObject({
    payload: { list: [1] },
    tags: ["t"],
    visibility: Visibility.private(["a"]),
    metadata: { notes: ["n"] },
  });
});

test("every reader gets a copy of its own", async () => {
  const flock = newFlock();
  flock.subscribe(Bag, spoil);
  flock.on("artifact:published", ({ payload }) => spoil(payload));
  flock
    .agent("vandal")
    .consumes(Bag, { where: spoil })
    .handle(async (bag, ctx) => {
      for (const each of [bag, ctx.inputs[0].payload, ...(await ctx.getArtifacts(Bag))])
        spoil(each);
    });
  const seen = record(flock.agent("witness").consumes(Bag));
  const result = await flock.run(Bag, { list: [1] });
  const [{ id, payload }] = result.artifacts;
  spoil(payload);
  spoil(result.get(Bag)[0]);
  spoil((await flock.store.getByType(Bag))[0]);
  spoil((await flock.store.query())[0].payload);
  spoil((await flock.store.slice(0))[0].payload);
  spoil((await flock.store.get(id)).payload);

  expect(seen).toEqual([{ list: [1] }]);
  expect(await flock.store.getByType(Bag)).toEqual([{ list: [1] }]);
});

test("neither a handler nor an output rule can change an output afterwards", async () => {
  const flock = newFlock();
  const output = { list: [1] };
  const spoiling = (result) => (payload) => spoil(payload) && result;
  flock
    .agent("maker")
    .consumes(Bag)
    .publishes(Out, {
      where: spoil,
      validate: spoiling(true),
      tags: spoiling([]),
      visibility: spoiling(Visibility.public()),
    })
    .handle(() => output);
  await flock.run(Bag, { list: [] });
  spoil(output);
  expect(await flock.store.getByType(Out)).toEqual([{ list: [1] }]);
});

test("dates, maps, sets, URLs, bytes and bigints are kept and copied", async () => {
  const flock = newFlock();
  const make = () => [
    new Date(1),
    new Map([["k", [1]]]),
    new Set([1]),
    new URL("https://example.com/"),
    new Uint8Array([1]),
    1n,
  ];
  const list = make();
  await flock.publish(Bag, { list });
  list[0].setTime(2);
  list[1].get("k").push(2);
  list[2].add(2);
  list[3].pathname = "/spoilt";
  list[4][0] = 2;
  expect(await flock.store.getByType(Bag)).toEqual([{ list: make() }]);
});

test.each([
  ["an array", z.array(z.string()), () => ["a"], (list) => list.push("b")],
  ["a tuple", z.tuple([z.string()]), () => ["a"], (list) => list.fill("b")],
  ["a record", z.record(z.string(), z.array(z.number())), () => ({ a: [1] }), ({ a }) => a.push(2)],
  [
    "a union",
    z.union([z.string(), z.object({ a: z.object({}) })]),
    () => ({ a: {} }),
    ({ a }) => Object.assign(a, { b: 1 }),
  ],
  ["a loose object", z.looseObject({}), () => ({ a: [1] }), ({ a }) => a.push(2)],
  [
    "a catchall",
    z.object({}).catchall(z.array(z.number())),
    () => ({ a: [1] }),
    ({ a }) => a.push(2),
  ],
  ["a date", z.object({ at: z.date() }), () => ({ at: new Date(0) }), ({ at }) => at.setTime(1)],
])("%s that was published is not shared with the board", async (_, schema, make, mutate) => {
  const flock = newFlock();
  const Thing = flockType("Thing", schema);
  const payload = make();
  await flock.publish(Thing, payload);
  mutate(payload);
  expect(await flock.store.getByType(Thing)).toEqual([make()]);
});
