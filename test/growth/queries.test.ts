import { afterEach, describe, expect, test, vi } from "vitest";
import { A, B, C, items, newFlock, range } from "../core/fixtures.js";
import { STORES } from "./setup.js";

afterEach(() => vi.useRealTimers());

describe.each(STORES)("queries %s", (_, newStore) => {
  test("find the same by any index, also after the clock has gone back", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    const store = newStore();
    const flock = newFlock({ store });
    flock
      .agent("a")
      .consumes(A)
      .publishes(B)
      .handle((item) => item);
    const times = [1000, 2000, 3000, 1500, 4000, 3900, 9000];
    for (const time of times) {
      vi.setSystemTime(time);
      await flock.publishMany(A, items(20), { correlationId: "long" });
      await flock.publish(time < 2000 ? B : C, { n: time });
      await flock.runUntilIdle();
    }
    const all = await store.query();
    const choices = [
      [{}, { type: ["C"] }, { type: ["B", "C", "B"] }],
      [{}, { producedBy: ["external"] }, { producedBy: ["a", "external"] }],
      [{}, { correlationId: "long" }],
      [{}, { since: 2000 }, { until: 2000 }, { since: 1500, until: 4000 }, { after: 100 }],
    ];
    const filters = choices.reduce((some, more) =>
      some.flatMap((filter) => more.map((each) => ({ ...filter, ...each }))),
    );
    for (const filter of filters as Record<string, never>[]) {
      const { type, producedBy, correlationId, since = 0, until = Infinity, after = 0 } = filter;
      const among = (list, name) => list?.includes(name) ?? true;
      const expected = all
        .filter((each) => among(type, each.type) && among(producedBy, each.producedBy))
        .filter((each) => (correlationId ?? each.correlationId) === each.correlationId)
        .filter(({ seq, createdAt }) => seq > after && +createdAt >= since && +createdAt < until);
      expect(await store.count(filter)).toBe(expected.length);
      expect(await store.query({ ...filter, limit: 30 })).toEqual(expected.slice(0, 30));
    }
    for (const start of range(3)) {
      const page = { types: ["A", "C"], newestFirst: true, offset: start, limit: 2 };
      const newest = all.filter(({ type }) => type !== "B").reverse();
      expect((await store.backend.artifacts(page)).map(({ id }) => id)).toEqual(
        newest.slice(start, start + 2).map(({ id }) => id),
      );
    }
  });
});

test.each(STORES)("a query by tags finds each artifact once, in order, %s", async (_, newStore) => {
  const flock = newFlock({ store: newStore() });
  const lists = [["x"], ["y", "x", "x"], [], ["y"], ["z", "x"]];
  for (const [n, tags] of lists.entries()) await flock.publish(A, { n }, { tags });
  const find = async (tags, limit?) =>
    (await flock.store.getByType(A, { tags, limit })).map(({ n }) => n);
  await flock.publishMany(A, items(120));
  expect(await find(["x"])).toEqual([0, 1, 4]);
  expect(await find(["y", "x"])).toEqual([0, 1, 3, 4]);
  expect(await find(["y", "x"], 3)).toEqual([0, 1, 3]);
  expect(await find(["y", /z/])).toEqual([1, 3, 4]);
  expect(await find({ all: [/y/, "x"] })).toEqual([1]);
  expect(await find({ any: ["x"], none: ["z"] })).toEqual([0, 1]);
  expect(await flock.store.count({ tags: ["x", "y"] })).toBe(4);
});
