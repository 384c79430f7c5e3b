import { statSync } from "node:fs";
import { MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, test } from "vitest";
import { A, B, items, newFlock } from "../core/fixtures.js";
import { withSql } from "../store/sql.js";
import { newPath, STORES } from "./setup.js";

/** Runs one batch with an output for each item, and returns the ids of its inputs. */
async function runBatch(store, size, handler = (batch, _) => batch) {
  const flock = newFlock({ store });
  flock
    .agent("embed")
    .consumes(A, { batch: { size } })
    .publishes(B, { fanOut: { min: 0, max: size } })
    .handle(handler);
  await flock.publishMany(A, items(size));
  await flock.runUntilIdle();
  return (await store.query({ type: A })).map(({ id }) => id);
}

async function publishEach(batch, ctx) {
  for (const item of batch) await ctx.publish(B, item);
}

describe.each(STORES)("the outputs of a large batch %s", (_, newStore) => {
  test("each have all inputs as parents, in a list of the reader's own", async () => {
    const store = newStore();
    const ids = await runBatch(store, 40);
    const [first, second] = await store.query({ type: B });
    first.parents.length = 0;
    expect(first.parents).toEqual([]);
    expect(second.parents).toEqual(ids);
    expect(structuredClone(await store.get(first.id)).parents).toEqual(ids);
    expect(await store.lineage(first.id)).toHaveLength(40);
  });

  test("keep their parents when the inputs, the run and the other outputs are pruned", async () => {
    const store = newStore();
    const ids = await runBatch(store, 40);
    await store.prune({ keep: 1 });
    expect(await store.query()).toMatchObject([{ parents: ids }]);
  });
});

test.each([
  ["returned", undefined],
  ["published one by one", publishEach],
])("an SQLite file grows in step with a batch whose outputs are %s", async (_, handler) => {
  const bytesFor = async (size) => {
    const path = newPath();
    const store = sqliteStore(path);
    await runBatch(store, size, handler);
    await store.close();
    return statSync(path).size;
  };
  expect(await bytesFor(500)).toBeLessThan(10 * (await bytesFor(50)));
});

test("a list of parents leaves the file with its last artifact", async () => {
  const path = newPath();
  const store = sqliteStore(path);
  await runBatch(store, 40);
  await store.prune({ keep: 0 });
  await store.close();
  const sql =
    "SELECT (SELECT count(*) FROM parent_lists) + (SELECT count(*) FROM parent_list_uses)";
  expect(await withSql(path, (db) => db.value(sql))).toBe(0);
});

test("an export grows in step with a batch, and gives its parents back", async () => {
  const exported = async (size) => {
    const [store, path] = [new MemoryStore(), newPath("board.jsonl")];
    const ids = await runBatch(store, size);
    await store.exportJsonl(path);
    return { ids, path, bytes: statSync(path).size };
  };
  const [small, large] = [await exported(30), await exported(300)];
  expect(large.bytes).toBeLessThan(11 * small.bytes);
  const restored = sqliteStore(newPath());
  await restored.importJsonl(small.path);
  const outputs = await restored.query({ type: B });
  expect(outputs.map(({ parents }) => parents)).toEqual(items(30).map(() => small.ids));
  await restored.close();
});
