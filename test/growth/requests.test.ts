import { describe, expect, test } from "vitest";
import { A, B, C, items, newFlock } from "../core/fixtures.js";
import { countRows, newPath, STORES } from "./setup.js";

describe.each(STORES)("the work of one workflow %s", (_, newStore) => {
  test.each([
    ["requests", (agent) => agent.askHuman()],
    ["deadLetters", (agent) => agent.handle(() => Promise.reject(new Error("no")))],
  ])("%s() reads only its runs, shared ones included", async (method, finish) => {
    const store = newStore();
    const flock = newFlock({ store });
    finish(
      flock
        .agent("a")
        .consumes(A, { batch: { size: 2 } })
        .publishes(B),
    );
    await flock.publishMany(A, items(40));
    await flock.runUntilIdle({ throwOnError: false });
    const [first, second] = await store.query({ type: A, limit: 2 });
    const read = countRows(store, "runs");
    for (const { correlationId } of [first, second]) {
      const found = await flock[method]({ correlationId });
      expect(found).toMatchObject([{ inputs: [{ id: first.id }, { id: second.id }] }]);
    }
    expect(read.rows).toBe(2);
  });

  test("requests({ agent }) reads only its runs and its callers', also after an import", async () => {
    const start = (store) => {
      const flock = newFlock({ store });
      flock.agent("busy").consumes(A).publishes(B).askHuman();
      flock.agent("rare").consumes(B).publishes(B).askHuman();
      flock
        .agent("caller")
        .consumes(C)
        .handle(async (item, ctx) => {
          await ctx.call("rare", item);
          await ctx.call("busy", item);
        });
      return flock;
    };
    const [first, store, path] = [start(newStore()), newStore(), newPath()];
    await first.publishMany(A, items(20));
    await first.run(C, { n: 1 });
    await first.runUntilIdle();
    await first.store.exportJsonl(path);
    await store.importJsonl(path);
    const flock = start(store);
    await flock.start();
    const read = countRows(store, "runs");
    const found = await flock.requests({ agent: "rare" });
    expect(found).toMatchObject([{ agent: "rare" }]);
    expect(read.rows).toBe(1);

    await flock.respond(found[0]?.id as string, { n: 2 });
    await flock.runUntilIdle();
    expect(await flock.requests({ agent: "busy" })).toHaveLength(21);
    read.rows = 0;
    expect(await flock.requests({ agent: "rare" })).toEqual([]);
    expect(read.rows).toBe(0);
  });
});
