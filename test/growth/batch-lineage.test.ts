import { Context, Visibility } from "flock-agents";
import { describe, expect, test } from "vitest";
import { A, B, C, items, newFlock, numbers, range } from "../core/fixtures.js";
import { countRows, STORES } from "./setup.js";

describe.each(STORES)("the lineage of an artifact with many parents %s", (_, newStore) => {
  test("is not read whole again for each output of a batch", async () => {
    const store = newStore();
    const flock = newFlock({ store, limits: { contextArtifacts: 3 } });
    const seen = new Set();
    flock
      .agent("batch")
      .consumes(A, { batch: { size: 100 } })
      .publishes(B, { fanOut: 100 })
      .handle((list) => list);
    flock
      .agent("reader")
      .consumes(B)
      .withContext(Context.lineage())
      .handle((_, { context }) => {
        seen.add(numbers(context.map(({ payload }) => payload)).join());
      });
    const read = countRows(store, "artifacts");
    await flock.publishMany(A, items(100));
    await flock.runUntilIdle();
    expect([...seen]).toEqual(["97,98,99"]);
    expect(read.rows).toBeLessThan(1000);
  });

  test("has the same newest part with a limit as without one", async () => {
    const flock = newFlock({ store: newStore() });
    const found = [];
    const select = async ({ board }) => {
      for (const depth of [1, 2, 3]) {
        const whole = await board.lineage({ depth });
        for (const limit of [1, 2, 5, 20, 100])
          found.push([
            await board.lineage({ depth, limit }),
            whole.toSorted((a, b) => b.seq - a.seq).slice(0, limit),
          ]);
      }
      return [];
    };
    flock
      .agent("reader")
      .consumes(C)
      .withContext({ select })
      .handle(() => {});
    // Long and short lists of parents that overlap, so that most ancestors are reached in several ways.
    const board = [];
    for (const n of range(90)) {
      const replyTo = board.filter((_, at) => (n % 11 === 0 ? at % 3 === n % 3 : at === n - 7));
      const visibility = n % 4 === 0 ? Visibility.tenant("other") : undefined;
      board.push(await flock.publish(A, { n }, { replyTo, visibility }));
    }
    await flock.run(C, { n: 0 }, { replyTo: board.filter((_, at) => at % 4 < 1 || at === 77) });

    expect(found.at(-1)[1].length).toBeGreaterThan(20);
    const ids = (list) => list.map(({ id }) => id);
    for (const [limited, expected] of found) expect(ids(limited)).toEqual(ids(expected));
  });
});
