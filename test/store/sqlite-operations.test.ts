import { setTimeout as sleep } from "node:timers/promises";
import { Flock, FlockError, flockType, MemoryStore, Store } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { Connection } from "../../src/store/sqlite/connection.js";
import { scratchPaths } from "./scratch.js";
import { withSql } from "./sql.js";

const newPath = scratchPaths();
const [A, B, C] = ["A", "B", "C"].map((name) => flockType(name, z.any()));
const range = (length: number) => Array.from({ length }, (_, n) => ({ n }));

/** A flock whose disk the test fills and frees, by SQLite's own limit on the file's size. */
async function onSmallDisk() {
  const warnings: string[] = [];
  const logger = {
    debug() {},
    info() {},
    warn: (line) => warnings.push(line),
    error: console.error,
  };
  const flock = new Flock({ store: sqliteStore(newPath()), logger, concurrency: 2 });
  onTestFinished(() => flock.close({ grace: 0 }));
  const calls: number[] = [];
  flock
    .agent("paid")
    .consumes(A)
    .publishes(B)
    .handle(({ n }) => ({ n: calls.push(n), text: "x".repeat(100_000) }));
  flock.pause();
  const writes = vi.spyOn(Connection.prototype, "transaction");
  await flock.publishMany(A, range(2));
  await flock.publish(A, { n: 2 });
  const db = writes.mock.contexts.at(-1) as Connection;
  writes.mockRestore();
  db.pragma(`max_page_count = ${db.pragma("page_count")}`);
  flock.resume();
  await vi.waitFor(() => expect(warnings).toHaveLength(1), 10_000);
  return { flock, calls, warnings, free: () => db.pragma("max_page_count = 100000") };
}

test("on a full disk results wait, no run starts, and the work goes on when there is room", async () => {
  const { flock, calls, warnings, free } = await onSmallDisk();
  await sleep(600);
  expect(calls).toEqual([0, 1]);
  free();
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 3, failures: [] });
  expect(calls).toEqual([0, 1, 2]);
  expect(warnings).toEqual([expect.stringMatching(/No runs start .* disk is full/)]);
});

test("a flock whose disk stays full closes, and says that runs will be repeated", async () => {
  const { flock, warnings } = await onSmallDisk();
  await flock.close({ grace: "50ms" });
  expect(warnings.at(-1)).toContain("will run again");
});

test("a gate's decision outlasts a passing fault, and a lasting one makes a dead letter", async () => {
  const { backend } = new MemoryStore();
  let faults = 2;
  const commit = async (change) => {
    if (change.settle && faults-- > 0) throw new FlockError("store_failed", "Not now.");
    if (change.run?.status === "completed")
      throw new FlockError("store_failed", "Never.", { retryable: false });
    return backend.commit(change);
  };
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const flock = new Flock({ store: new Store({ ...backend, commit }), logger });
  flock
    .agent("gate")
    .consumes(A, B)
    .handle(() => {});
  await flock.publish(A, {}, { correlationId: "one" });
  await flock.publish(B, {}, { correlationId: "one" });
  await flock.runUntilIdle({ throwOnError: false });
  expect(await flock.deadLetters()).toMatchObject([
    { agent: "gate", error: { message: "Never." } },
  ]);
});

test("the view shows short and long JSON payloads, and a CBOR payload breaks no query", async () => {
  const path = newPath();
  const flock = new Flock({ store: sqliteStore(path) });
  const first = await flock.publish(A, { n: 1 }, { tags: ["t"], metadata: { by: "me" } });
  await flock.publishMany(A, [{ n: 2n }, { n: 3, text: "x".repeat(5000) }]);
  await flock.close();
  const rows = await withSql(path, (db) =>
    db.all(
      "SELECT payload ->> 'n' AS n, tags, metadata ->> 'by' AS who, created_at FROM artifacts_json ORDER BY seq",
    ),
  );
  expect(rows).toMatchObject([
    { n: 1, tags: '["t"]', who: "me", created_at: first.createdAt.toISOString() },
    { n: null, tags: "[]", who: null },
    { n: 3 },
  ]);
});

test("prune takes a type, and refuses it on a backend that would ignore it", async () => {
  const flock = new Flock({ store: sqliteStore(newPath()) });
  for (const type of [A, B, C]) await flock.publishMany(type, range(3));
  expect(await flock.store.prune({ type: [A, "B"], keep: 1 })).toBe(5);
  expect((await flock.store.query()).map(({ type }) => type).join("")).toBe("BCCC");
  const older = new Store({ ...flock.store.backend, prunesByType: undefined });
  await expect(older.prune({ type: C, keep: 0 })).rejects.toThrow("cannot prune by type");
  await expect(flock.store.prune({ type: C })).rejects.toThrow("needs `before` or `keep`");
  await flock.close();
});
