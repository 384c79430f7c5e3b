import { expect, onTestFinished, test, vi } from "vitest";
import { selectArtifacts } from "../../src/store/sqlite/artifacts.js";
import { BoardFile } from "../../src/store/sqlite/board-file.js";
import { selectDeliveries, selectDrops, selectRuns } from "../../src/store/sqlite/work.js";
import { WriteQueue } from "../../src/store/sqlite/write-queue.js";
import { artifact, queued } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";

const newPath = scratchPaths();

/** The parts of a store, to reach the connection: these settings and plans are its own. */
async function open(durability: "process" | "power" = "process") {
  const file = new BoardFile({ path: newPath(), readOnly: false, durability });
  onTestFinished(() => file.close());
  return { db: await file.writable(), queue: new WriteQueue(() => file.writable()) };
}

test("a full disk rejects only the commit that does not fit, and work goes on when there is room", async () => {
  const { db, queue } = await open();
  const [before, large, after] = [artifact(), artifact({ payload: "x".repeat(1e6) }), artifact()];
  db.pragma(`max_page_count = ${Number(db.pragma("page_count")) + 20}`);
  const outcomes = await Promise.allSettled(
    [before, large, after].map((each) =>
      queue.commit({ artifacts: [each], queue: [queued([each])] }),
    ),
  );
  expect(outcomes).toMatchObject([
    { status: "fulfilled" },
    { reason: { code: "store_failed", message: expect.stringMatching(/disk is full. Free some/) } },
    { status: "fulfilled" },
  ]);
  expect(selectRuns(db, {}).map(({ inputs }) => inputs)).toEqual([[before.id], [after.id]]);

  db.pragma("max_page_count = 100000");
  await queue.commit({ artifacts: [large] });
  expect(await selectArtifacts(db, {})).toEqual([before, after, large]);
});

test("durability decides whether each transaction is synced", async () => {
  const [normal, full] = [await open("process"), await open("power")];
  expect([normal.db.pragma("synchronous"), full.db.pragma("synchronous")]).toEqual([1, 2]);
  expect(normal.db.pragma("journal_mode")).toBe("wal");
});

test("commits that wait together share transactions, between which the event loop turns", async () => {
  const { db, queue } = await open();
  const transaction = vi.spyOn(db, "transaction");
  const seen = new Set<number>();
  let written = 0;
  const all = Array.from({ length: 5000 }, () =>
    queue.commit({ artifacts: [artifact()] }).then(() => written++),
  );
  while (written < all.length) {
    seen.add(written);
    await new Promise((resolve) => setImmediate(resolve));
  }
  expect(transaction.mock.calls.length).toBeLessThan(1000);
  expect(seen.size).toBeGreaterThanOrEqual(5);
});

test.each([
  ["runs_held", { statuses: ["waiting"], agent: "a" }],
  ["runs_with_callees", { statuses: ["waiting"], callee: "a" }],
  ["runs_by_origin", { correlationId: "x", originId: "y" }],
] as const)("the partial index %s serves its query", async (index, query) => {
  const { db } = await open();
  const all = vi.spyOn(db, "all");
  selectRuns(db, query);
  const [sql, ...values] = all.mock.lastCall ?? [""];
  expect(JSON.stringify(db.all(`EXPLAIN QUERY PLAN ${sql}`, ...values))).toContain(index);
});

test("recovery and look-ups use indexes, so that history costs them nothing", async () => {
  const { db } = await open();
  const reads = [vi.spyOn(db, "all"), vi.spyOn(db, "get")];
  selectRuns(db, { statuses: ["queued", "waiting"] });
  selectRuns(db, { statuses: ["failed"], agent: "a", newestFirst: true, limit: 1 });
  for (const query of [{ correlationId: "x" }, { artifactId: "x" }]) {
    selectRuns(db, { ...query, statuses: ["queued"] });
    selectDrops(db, query);
    await selectDeliveries(db, query);
  }
  await selectArtifacts(db, { ids: ["x", "y"], types: ["A"], after: 0 });
  await selectArtifacts(db, { correlationId: "x", types: ["A"], newestFirst: true, limit: 5 });
  await selectArtifacts(db, { types: ["A", "B"], after: 5 });
  const statements = reads.flatMap(({ mock }) => mock.calls);
  expect(statements).toHaveLength(14);
  for (const [sql, ...values] of statements) {
    const plan = db
      .all<{ detail: string }>(`EXPLAIN QUERY PLAN ${sql}`, ...values)
      .map(({ detail }) => detail)
      .join("\n");
    expect(plan, sql).not.toMatch(/SCAN (artifacts|runs|deliveries|drops)|PRIMARY KEY \(rowid[<>]/);
  }
});
