import { copyFileSync, existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { artifact, delivery, everything } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";
import { withSql } from "./sql.js";

const newPath = scratchPaths();

test("the file and its folders are made on first use, under any name", async () => {
  const path = join(newPath("a b"), "it's 100% ü#", "board.db");
  const store = sqliteStore(path);
  expect(existsSync(dirname(path))).toBe(false);
  await store.backend.commit(everything());
  await store.close();
  expect(readdirSync(dirname(path))).toEqual(["board.db", "board.db-lock"]);
});

test("after close, the one file is the whole board", async () => {
  const [path, copy] = [newPath(), newPath()];
  const store = sqliteStore(path, { durability: "power" });
  await store.backend.commit(everything());
  await store.close();
  copyFileSync(path, copy);
  const reader = sqliteStore(copy, { readOnly: true });
  expect(await reader.count()).toBe(2);
  await reader.close();
});

test("a commit is in the file when its promise resolves, and a read waits for earlier commits", async () => {
  const path = newPath();
  const store = sqliteStore(path);
  await store.backend.commit(everything());
  expect(await withSql(path, (db) => db.value("SELECT count(*) FROM artifacts"))).toBe(2);
  const pending = store.backend.commit(everything());
  expect(await store.count()).toBe(4);
  await pending;
  await store.close();
});

test("a closed store says so, after finishing what was under way", async () => {
  const store = sqliteStore(newPath());
  await store.backend.commit({ artifacts: Array.from({ length: 2500 }, () => artifact()) });
  const [all, pruned] = [
    store.query({ tags: { none: ["x"] }, limit: 5 }),
    store.prune({ before: 1 }),
  ];
  await store.close();
  expect([(await all).length, await pruned]).toEqual([5, 0]);
  const { backend } = store;
  for (const use of [store.count(), store.vacuum(), backend.claim(), backend.commit({})]) {
    await expect(use).rejects.toMatchObject({ code: "closed" });
  }
});

test("a read-only store creates nothing and changes nothing", async () => {
  const path = newPath();
  const reader = sqliteStore(path, { readOnly: true });
  await expect(reader.count()).rejects.toMatchObject({ code: "not_found" });
  expect(existsSync(path)).toBe(false);

  const writer = sqliteStore(path);
  await writer.backend.commit(everything());
  await writer.close();
  await expect(reader.prune({ keep: 0 })).rejects.toThrow(/opened with readOnly/);
  await expect(reader.backend.claim()).rejects.toThrow(/opened with readOnly/);
  await expect(reader.backend.commit(everything())).rejects.toThrow(/opened with readOnly/);
  expect(await reader.count()).toBe(2);
  await reader.close();
});

test("large values stay out of scanned rows, and vacuum gives their space back", async () => {
  const path = newPath();
  const store = sqliteStore(path);
  const large = new Uint8Array(5_000_000);
  const artifacts = [
    artifact({ payload: { large } }),
    artifact({ extras: { metadata: { large } } }),
  ];
  await store.backend.commit({ artifacts });
  const scanned = "SELECT total(length(payload)) + total(length(metadata)) FROM artifacts";
  expect(await withSql(path, (db) => db.value(scanned))).toBe(0);
  const size = () => statSync(path).size + statSync(`${path}-wal`).size;
  expect(size()).toBeGreaterThan(10_000_000);
  await store.prune({ keep: 0 });
  await store.vacuum();
  expect(size()).toBeLessThan(200_000);
  await store.close();
});

test("a path that cannot hold a board is named", async () => {
  const folder = dirname(newPath());
  for (const path of [folder, join(import.meta.filename, "board.db")]) {
    await expect(sqliteStore(path).count()).rejects.toMatchObject({
      code: "store_failed",
      message: expect.stringContaining(path),
    });
  }
});

test("bad arguments are refused at the call", () => {
  expect(() => sqliteStore(undefined as never)).toThrow(/takes the path of a file/);
  expect(() => sqliteStore(":memory:")).toThrow(/leave out the store option/);
  expect(() => sqliteStore("a.db", { readonly: true } as never)).toThrow(/Did you mean "readOnly"/);
  expect(() => sqliteStore("a.db", { readOnly: "no" } as never)).toThrow(/true or false/);
  expect(() => sqliteStore("a.db", { durability: "full" } as never)).toThrow(/process, power/);
});

test("a prune under way spares an old artifact that was read and delivered meanwhile", async () => {
  for (let turns = 0; turns < 4; turns++) {
    const { backend } = sqliteStore(newPath());
    await backend.commit({ artifacts: [artifact()] });
    const pruning = backend.prune({ keep: 0 });
    for (let turn = 0; turn < turns; turn++) await new Promise((resolve) => setImmediate(resolve));
    const found = await backend.artifacts({});
    await Promise.all([backend.commit({ open: found.map((each) => delivery(each)) }), pruning]);
    expect(await backend.deliveries({})).toHaveLength(found.length);
    await backend.close();
  }
});
