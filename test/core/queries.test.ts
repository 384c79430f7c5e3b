import { expect, test, vi } from "vitest";
import { A, B, C, D, items, newFlock, numbers, range, record } from "./fixtures.js";

const numbersOf = (artifacts) => artifacts.map(({ payload }) => payload.n);

/** Six artifacts, one a second: A for even numbers, B for odd, the first three in one workflow. */
async function board() {
  vi.useFakeTimers({ now: 0 });
  const flock = newFlock();
  for (const n of range(6)) {
    await flock.publish(n % 2 ? B : A, { n }, { correlationId: n < 3 ? "early" : "late" });
    vi.advanceTimersByTime(1000);
  }
  return flock.store;
}

test.each([
  [{}, [0, 1, 2, 3, 4, 5]],
  [{ type: A }, [0, 2, 4]],
  [{ type: "B" }, [1, 3, 5]],
  [{ type: [B, A], limit: 3 }, [0, 1, 2]],
  [{ type: [A, A] }, [0, 2, 4]],
  [{ type: [] }, []],
  [{ correlationId: "late", type: B }, [3, 5]],
  [{ producedBy: "external", after: 4 }, [4, 5]],
  [{ producedBy: ["nobody"] }, []],
  [{ since: new Date(2000), until: 4000 }, [2, 3]],
  [{ type: A, after: 1, limit: 1 }, [2]],
  [{ limit: 0 }, []],
])("query and count agree on filter %#", async (filter, expected) => {
  const store = await board();
  expect(numbersOf(await store.query(filter))).toEqual(expected);
  expect(await store.count(filter)).toBe(expected.length);
});

test("getByType gives payloads in order, and get one artifact or undefined", async () => {
  const store = await board();
  expect(await store.getByType(A, { correlationId: "early" })).toEqual([{ n: 0 }, { n: 2 }]);
  expect(await store.getByType(C)).toEqual([]);
  expect(await store.get("nope")).toBeUndefined();
});

test("slice does what Array.slice does", async () => {
  const store = await board();
  const indices = [-9, -6, -2, -1, 0, 1, 4, 6, 9];
  for (const start of indices) {
    for (const end of [undefined, ...indices])
      expect(numbersOf(await store.slice(start, end))).toEqual(range(6).slice(start, end));
  }
});

test("lineage lists each ancestor once, nearest first, down to a depth", async () => {
  const flock = newFlock();
  flock
    .agent("left")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  flock
    .agent("right")
    .consumes(A)
    .publishes(C)
    .handle((a) => a);
  flock
    .agent("both")
    .consumes(B, C)
    .publishes(D)
    .handle(([b]) => b);
  const { id } = (await flock.run(A, { n: 1 })).artifacts.at(-1);
  const types = async (options) => (await flock.store.lineage(id, options)).map(({ type }) => type);
  expect(await types()).toEqual(["B", "C", "A"]);
  expect(await types({ depth: 1 })).toEqual(["B", "C"]);
  await expect(flock.store.lineage("nope")).rejects.toMatchObject({ code: "not_found" });
});

const TAGS = [[], ["red"], ["blue"], ["red", "blue"], ["size:9", "red"]];

test.each([
  [
    ["red", "blue"],
    [1, 2, 3, 4],
  ],
  [{ all: ["red", "blue"] }, [3]],
  [{ any: [/^size:/, "blue"] }, [2, 3, 4]],
  [{ none: ["red"] }, [0, 2]],
  [{ all: [/e/g], none: [/^s/] }, [1, 2, 3]],
  [["re"], []],
])("tag filter %# selects the same in queries and subscriptions", async (tags, expected) => {
  const flock = newFlock();
  const seen = record(flock.agent("tagged").consumes(A, { tags }));
  for (const { n } of items(TAGS.length)) await flock.publish(A, { n }, { tags: TAGS[n] });
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual(expected);
  expect(numbersOf(await flock.store.query({ tags }))).toEqual(expected);
  expect(numbersOf(await flock.store.query({ tags, limit: 1 }))).toEqual(expected.slice(0, 1));
});

test.each([
  [{ correlationID: "x" }, /correlationID.*correlationId/],
  [{ tags: "red" }, /must be a list/],
  [{ since: "yesterday" }, /since must be a Date/],
  [{ limit: -1 }, /limit/],
])("the filter %j is refused", async (filter, message) => {
  await expect(newFlock().store.query(filter)).rejects.toThrow(message);
});
