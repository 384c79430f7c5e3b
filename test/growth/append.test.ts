import { MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, test } from "vitest";
import { A, newFlock, range } from "../core/fixtures.js";
import { withSql } from "../store/sql.js";
import { newPath, STORES } from "./setup.js";

/** Returns a function that runs its argument on the memory of one workflow. */
function memoryOn(store) {
  const flock = newFlock({ store });
  let work = (_, __) => {};
  let result: unknown;
  flock
    .agent("a")
    .consumes(A)
    .handle(async (_, ctx) => {
      result = await work(ctx.memory.workflow, ctx);
    });
  return async (next) => {
    work = next;
    await flock.run(A, { n: 0 }, { correlationId: "thread" });
    return result;
  };
}

const read = (memory) => memory.get("log");

describe.each(STORES)("memory.append %s", (_, newStore) => {
  test("never hands the stored list to a write", async () => {
    const store = newStore();
    const run = memoryOn(store);
    await run((memory) => memory.set("log", range(100)));
    const { commit } = store.backend;
    let rewrites = 0;
    const counted = (write) => ({
      ...write,
      apply(current) {
        if (write.key.endsWith("log")) rewrites++;
        return write.apply(current);
      },
    });
    store.backend.commit = (change) => commit({ ...change, state: change.state?.map(counted) });
    for (const n of range(5)) await run((memory) => memory.append("log", 100 + n));
    expect(rewrites).toBe(0);
    expect(await run(read)).toEqual(range(105));
  });

  test("keeps its order among other writes, and in an export", async () => {
    const store = newStore();
    const run = memoryOn(store);
    for (const item of [1, [2], undefined]) await run((memory) => memory.append("log", item));
    await run((memory) => {
      memory.append("log", 3n);
      memory.update("log", (list) => list.slice(1));
      memory.append("log", 4);
    });
    await run((memory) => memory.append("log", 5));
    const [path, restored] = [newPath("board.jsonl"), new MemoryStore()];
    await store.exportJsonl(path);
    await restored.importJsonl(path);
    expect(await memoryOn(restored)(read)).toEqual([[2], undefined, 3n, 4, 5]);

    await run((memory) => memory.set("log", "text"));
    await expect(run((memory) => memory.append("log", 6))).rejects.toThrow(/not a list/);
    expect(await run(read)).toBe("text");
  });
});

test("a run that updates and reads in turn repeats no update, and sees what others commit", async () => {
  const store = new MemoryStore();
  let calls = 0;
  const add = (count = 0) => {
    calls++;
    return count + 1;
  };
  const seen = await memoryOn(store)(async (memory, ctx) => {
    for (const n of range(100)) {
      memory.update("count", add);
      expect(await ctx.memory.workflow.get("count")).toBe(n + 1);
    }
    expect(calls).toBe(100);
    const key = { scope: "workflow", owner: "thread", key: "memory:count" } as const;
    await store.backend.commit({ state: [{ ...key, apply: () => 1000 }] });
    return memory.get("count");
  });
  expect(seen).toBe(1100);
});

test("appended items leave an SQLite file with their workflow", async () => {
  const path = newPath();
  const store = sqliteStore(path);
  const run = memoryOn(store);
  for (const n of range(3)) await run((memory) => memory.append("log", n));
  await store.prune({ keep: 0 });
  await store.close();
  expect(await withSql(path, (db) => db.value("SELECT count(*) FROM state_items"))).toBe(0);
});

test("a file of version 1 is read as it is with readOnly, and migrated without", async () => {
  const path = newPath();
  const first = sqliteStore(path);
  await memoryOn(first)((memory) => memory.set("log", [0]));
  await first.close();
  await withSql(path, (db) => {
    db.exec(`DROP TRIGGER release_parent_list; DROP TRIGGER release_state_items;
      DROP TABLE state_items; DROP TABLE parent_lists; DROP TABLE parent_list_uses;
      DROP INDEX ${db.schema}.runs_held; DROP INDEX ${db.schema}.runs_with_callees;
      DROP INDEX ${db.schema}.runs_by_origin; DROP INDEX ${db.schema}.artifacts_by_producer`);
    db.pragma("user_version = 1");
  });
  const reader = sqliteStore(path, { readOnly: true });
  expect(await reader.exportJsonl(newPath("board.jsonl"))).toBe(1);
  await reader.close();
  const run = memoryOn(sqliteStore(path));
  await run((memory) => memory.append("log", 1));
  expect(await run(read)).toEqual([0, 1]);
});
