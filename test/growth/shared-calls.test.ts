import { describe, expect, onTestFinished, test, vi } from "vitest";
import { A, B, C, items, newFlock, numbers, range } from "../core/fixtures.js";
import { countRows, STORES } from "./setup.js";

const same = (input) => input;

function declareBatch(flock, size) {
  return flock
    .agent("embed")
    .consumes(A, { batch: { size, timeout: "1m" } })
    .publishes(B, { fanOut: size });
}

test("callers who share a batch track its outputs, and the runs on them, once", async () => {
  const entriesFor = async (size) => {
    const flock = newFlock();
    declareBatch(flock, size).handle(same);
    flock.agent("next").consumes(B).publishes(C).handle(same);
    const [{ add }, { set }] = [Set.prototype, Map.prototype];
    const restore = () => {
      Set.prototype.add = add;
      Map.prototype.set = set;
    };
    onTestFinished(restore);
    let entries = 0;
    const counted = (method) =>
      function (...values) {
        entries++;
        return method.apply(this, values);
      };
    Set.prototype.add = counted(add);
    Map.prototype.set = counted(set);
    const results = await Promise.all(items(size).map((item) => flock.run(A, item)));
    restore();
    expect(results.at(-1)).toMatchObject({ runs: size + 1, published: 2 * size + 1 });
    return entries;
  };
  expect(await entriesFor(600)).toBeLessThan(11 * (await entriesFor(60)));
});

describe.each(STORES)("callers who share a batch %s", (_, newStore) => {
  test("each get their own input, and all that follows from the batch, in order", async () => {
    const flock = newFlock({ store: newStore() });
    declareBatch(flock, 3).handle(same);
    flock
      .agent("next")
      .consumes(B)
      .publishes(C)
      .handle((item) => (item.n === 1 ? Promise.reject(new Error("no")) : item));
    flock
      .agent("idle")
      .consumes(C, { batch: { size: 9 } })
      .handle(() => {});
    const results = await Promise.all(
      items(3).map((item) => flock.run(A, item, { throwOnError: false })),
    );
    for (const [n, result] of results.entries()) {
      expect(numbers([A, B, C].map((type) => result.get(type)))).toEqual([[n], range(3), [0, 2]]);
      expect(result).toMatchObject({
        status: "failed",
        runs: 4,
        totals: { failures: 1, waiting: 1 },
      });
      const seqs = result.artifacts.map(({ seq }) => seq);
      expect(seqs).toEqual(seqs.toSorted((a, b) => a - b));
    }
  });

  test("wait for a batch of batches, also one who leaves and one who repeats a key", async () => {
    const flock = newFlock({ store: newStore() });
    let finish: () => void;
    declareBatch(flock, 2).handle(same);
    flock
      .agent("sum")
      .consumes(B, { batch: { size: 4, timeout: "1m" } })
      .publishes(C)
      .handle(async ({ length }) => {
        await new Promise((resolve) => {
          finish = resolve;
        });
        return { n: length };
      });
    const leaving = new AbortController();
    const left = flock.run(A, { n: 0 }, { signal: leaving.signal }).catch(() => "left");
    const calls = [1, 2, 3].map((n) => flock.run(A, { n }, { idempotencyKey: `${n}` }));
    await vi.waitFor(() => expect(finish).toBeDefined());
    calls.push(flock.run(A, { n: 1 }, { idempotencyKey: "1" }));
    leaving.abort();
    expect(await left).toBe("left");
    finish();
    const seen = (await Promise.all(calls)).map((result) => [
      result.runs,
      ...numbers([result.get(B), result.get(C)]),
    ]);
    expect(seen).toEqual(
      [
        [0, 1],
        [2, 3],
        [2, 3],
        [0, 1],
      ].map((own) => [2, own, [4]]),
    );
  });
});

describe.each(STORES)("many callers who share a batch %s", (_, newStore) => {
  const SIZE = 120;
  const runAll = (flock) =>
    Promise.all(items(SIZE).map((item) => flock.run(A, item, { throwOnError: false })));

  test("read the inputs of its failure once, and each get their own copy", async () => {
    const store = newStore();
    const flock = newFlock({ store });
    declareBatch(flock, SIZE).handle(() => Promise.reject(new Error("no")));
    const read = countRows(store, "artifacts");
    const [first, second] = await runAll(flock);
    expect(read.rows).toBeLessThan(5 * SIZE);
    first.failures[0].inputs[0].payload.n = -1;
    expect(second.failures[0].inputs.map(({ payload }) => payload)).toEqual(items(SIZE));
  });

  test("read once what its outputs wait for, and each get their own copy", async () => {
    const store = newStore();
    const flock = newFlock({ store });
    declareBatch(flock, SIZE).handle(same);
    flock.agent("ask").consumes(B).publishes(C).askHuman();
    flock
      .agent("idle")
      .consumes(B, { batch: { size: 2 * SIZE } })
      .handle(() => {});
    const read = countRows(store, "artifacts");
    const [first, second] = await runAll(flock);
    expect(read.rows).toBeLessThan(5 * SIZE);
    for (const { artifactIds } of first.waiting) (artifactIds as string[]).length = 0;
    expect(second).toMatchObject({ status: "waiting", totals: { waiting: SIZE + 1 } });
    expect(second.waiting.map(({ artifactIds }) => artifactIds.length)).toEqual([
      SIZE,
      ...range(99).map(() => 1),
    ]);
  });
});
