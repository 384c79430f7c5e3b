import { MemoryStore, type Store } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { artifact } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "./scratch.js";
import { withSql } from "./sql.js";

const newPath = scratchPaths();
const TIMES = [0, 1, 700, 1023, 1024, 1025, 2048, 2900, 4096, 4400, 9000, 9001];

/** A clock that jitters, jumps ahead once and is set back once. */
const timeOf = (n: number) => ({ 1500: 9000, 3500: 700 })[n] ?? n + (n % 7);

async function fill(store: Store, length: number, time = timeOf) {
  const artifacts = Array.from({ length }, (_, n) => artifact({ createdAt: time(n) }));
  await store.backend.commit({ artifacts });
}

async function answers({ backend }: Store) {
  const found = [];
  for (const time of TIMES) {
    for (const query of [{ since: time }, { until: time }, { since: time, until: time + 900 }]) {
      const ends = [false, true].map((newestFirst) =>
        backend.artifacts({ ...query, newestFirst, limit: 2 }),
      );
      found.push(
        await backend.count(query),
        (await Promise.all(ends)).flat().map(({ seq }) => seq),
      );
    }
  }
  return found;
}

test("queries and prunes by time find all, though times do not follow seq", async () => {
  const path = newPath();
  const [store, model] = [sqliteStore(path), new MemoryStore()];
  const alike = async (step: (store: Store) => Promise<unknown>) => {
    expect(await step(store)).toEqual(await step(model));
    expect(await answers(store)).toEqual(await answers(model));
  };
  await alike((each) => fill(each, 4500));
  for (const before of [0, 701, 3000, 4300]) await alike((each) => each.prune({ before }));
  await alike((each) => fill(each, 1000));
  await alike((each) => each.prune({ keep: 0 }));
  expect(await withSql(path, (db) => db.value("SELECT count(*) FROM periods"))).toBe(0);
  await store.close();
});

test("a query or prune by time does not read the artifacts of other times", async () => {
  const path = newPath();
  const store = sqliteStore(path);
  await fill(store, 4500, (n) => n + 100);
  // Behind the store's back, so that only a search through the whole table would meet them.
  await withSql(path, (db) =>
    db.exec("UPDATE artifacts SET created_at = iif(seq = 2000, 9000, 0) WHERE seq IN (2000, 2001)"),
  );
  expect(await store.count({ since: 5000 })).toBe(0);
  expect(await store.count({ until: 50 })).toBe(0);
  expect(await store.prune({ before: 50 })).toBe(0);
  await store.close();
});
