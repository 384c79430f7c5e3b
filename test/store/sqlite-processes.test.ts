import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { dumpOf } from "../../src/testing/store-contract/case.js";
import { everything } from "../../src/testing/store-contract/samples.js";
import { bundle, startNode, startWithFileLimit } from "./child.js";
import { scratchPaths } from "./scratch.js";
import { withSql } from "./sql.js";

const newPath = scratchPaths();
const entry = new URL("programs/owner.ts", import.meta.url);
const owner = await bundle(entry, newPath("owner.mjs"));
const LOCKED = { code: "store_locked", message: expect.stringContaining("runs agents on") };

async function idsOn(path: string): Promise<string[]> {
  const store = sqliteStore(path);
  await store.backend.claim();
  const ids = (await store.query()).map(({ id }) => id);
  expect(await store.backend.runs({})).toHaveLength(ids.length);
  await store.close();
  return ids;
}

test("while a process owns the board, others may read it but not write", async () => {
  const path = newPath();
  const running = startNode(owner, path);
  await running.printed(1);
  const [second, reader] = [sqliteStore(path), sqliteStore(path, { readOnly: true })];
  await expect(second.backend.claim()).rejects.toMatchObject(LOCKED);
  await expect(second.backend.commit(everything())).rejects.toMatchObject(LOCKED);
  await expect(second.prune({ keep: 0 })).rejects.toMatchObject(LOCKED);

  for (const store of [second, reader]) {
    const { length } = await running.printed((await store.count()) + 3);
    expect(await store.count()).toBeGreaterThanOrEqual(length);
    const kinds = (await dumpOf(store.backend)).map(({ kind }) => kind);
    expect(kinds.filter((kind) => kind === "run")).toHaveLength(kinds.length / 2);
    await store.close();
  }
  await running.printed((await running.printed(0)).length + 3);
});

test("a killed owner blocks no restart and loses nothing it acknowledged", async () => {
  const path = newPath();
  const running = startNode(owner, path);
  await running.printed(20);
  running.child.kill("SIGKILL");
  const { lines } = await running.ended;
  expect((await idsOn(path)).slice(0, lines.length)).toEqual(lines);
});

test("of several processes that start on a new file at once, exactly one gets it", async () => {
  const path = newPath();
  const racers = [1, 2, 3, 4].map(() => startNode(owner, path));
  const outcomes = await Promise.all(
    racers.map((racer) => racer.printed(1).then(() => "owns", String)),
  );
  expect(outcomes.filter((outcome) => outcome === "owns")).toHaveLength(1);
  expect(outcomes.filter((outcome) => outcome.includes("runs agents on"))).toHaveLength(3);
});

test("a second store in one process is refused too, by any name of the file, until the first closes", async () => {
  const [path, link] = [newPath(), newPath("link.db")];
  const first = sqliteStore(path);
  await first.backend.claim();
  symlinkSync(path, link);
  const second = sqliteStore(link);
  await expect(second.backend.claim()).rejects.toMatchObject(LOCKED);
  // The refused store's closing of the lock file must not have lifted the lock.
  expect((await startNode(owner, path).ended).stderr).toContain("store_locked");
  await first.close();
  await second.backend.claim();
  await second.close();
});

test("maintenance holds the board only while it lasts", async () => {
  const path = newPath();
  const janitor = sqliteStore(path);
  await Promise.all([janitor.prune({ keep: 0 }), janitor.vacuum()]);
  expect(await idsOn(path)).toEqual([]);
  await janitor.close();
});

test("a newer board is left untouched, even with a killed owner's log beside it", async () => {
  const path = newPath();
  const running = startNode(owner, path);
  await running.printed(5);
  await withSql(path, (db) => db.pragma("user_version = 99"));
  running.child.kill("SIGKILL");
  await running.ended;
  const files = () => [path, `${path}-wal`].map((file) => readFileSync(file).toString("hex"));
  const before = files();
  await expect(sqliteStore(path).count()).rejects.toThrow(/format version 99/);
  expect(files().join() === before.join()).toBe(true);
});

test.skipIf(process.platform === "win32")(
  "at a file size limit a commit is rejected, and all before it are kept",
  async () => {
    const path = newPath();
    const { lines, stderr } = await startWithFileLimit(2048, owner, path, "30000").ended;
    expect(stderr).toContain(`store_failed: The board ${path} failed`);
    expect(lines.length).toBeGreaterThan(3);
    expect(await idsOn(path)).toEqual(lines);
  },
);

test.skipIf(process.getBuiltinModule("node:sqlite"))(
  "without a driver, the error says what to install",
  async () => {
    const [bare, path] = [await bundle(entry, newPath("bare.mjs"), { packages: false }), newPath()];
    expect((await startNode(bare, path).ended).stderr).toMatch(
      /missing_dependency: .*npm install libsql/,
    );
    expect(existsSync(path)).toBe(false);
  },
);
