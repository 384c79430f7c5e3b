import { Context, Visibility } from "flock-agents";
import { describe, expect, test, vi } from "vitest";
import { A, B, items, newFlock, numbers, range } from "../core/fixtures.js";
import { countRows, STORES } from "./setup.js";

const HIDDEN = { visibility: Visibility.tenant("big") };

describe.each(STORES)("reading beside hidden artifacts %s", (_, newStore) => {
  /** Returns a function that runs an agent, and gives its three newest and all its visible `B`. */
  function reader(flock) {
    let seen: unknown;
    flock
      .agent("a")
      .identity({ tenantId: "small" })
      .consumes(A)
      .withContext(Context.recent(3, { type: B }))
      .handle(async (_, ctx) => {
        seen = numbers([ctx.context.map(({ payload }) => payload), await ctx.getArtifacts(B)]);
      });
    return () => flock.run(A, { n: 0 }).then(() => seen);
  }

  test("a later run reads none of them again", async () => {
    const store = newStore();
    const flock = newFlock({ store });
    const run = reader(flock);
    await flock.publish(B, { n: 1 });
    await flock.publishMany(B, items(500), HIDDEN);
    await run();
    // As a backend that knows no hints.
    const { artifacts } = store.backend;
    store.backend.artifacts = ({ mayShow, ...query }) => artifacts(query);
    const read = countRows(store, "artifacts");
    expect(await run()).toEqual([[1], [1]]);
    expect(read.rows).toBeLessThan(10);
  });

  test.each([
    ["tags that they have", () => ({ tags: ["x"] })],
    ["tags that they lack", () => ({ tags: [/^y/] })],
    ["a moving start", () => ({ since: Date.now() - 3_600_000 })],
    ["a moving end", () => ({ until: Date.now() + 1 })],
  ])("nor does a query with %s", async (_, newFilter) => {
    const store = newStore();
    const flock = newFlock({ store });
    let seen: unknown;
    flock
      .agent("a")
      .consumes(A)
      .handle(async (_, ctx) => {
        seen = numbers(await ctx.getArtifacts(B, newFilter()));
      });
    const run = () => flock.run(A, { n: 0 }).then(() => seen);
    await flock.publish(B, { n: 1 }, { tags: ["x", "y"] });
    await flock.publishMany(B, items(500), { ...HIDDEN, tags: ["x"] });
    await run();
    await run();
    vi.setSystemTime(Date.now() + 1000);
    await flock.publish(B, { n: 2 }, { tags: ["x", "y"] });
    const { artifacts } = store.backend;
    let tested = 0;
    store.backend.artifacts = ({ mayShow, tags = () => true, ...query }) =>
      artifacts({ ...query, tags: (each) => ++tested > 0 && tags(each) });
    expect(await run()).toEqual([1, 2]);
    expect(tested).toBeLessThan(10);
  });

  test("a query whose times move back and forth finds what lies between them", async () => {
    const flock = newFlock({ store: newStore() });
    const start = Date.now();
    let seen: unknown;
    flock
      .agent("a")
      .consumes(A)
      .handle(async ({ n }, ctx) => {
        const [since, until] = [n, n + 3].map((minutes) => start + minutes * 60_000);
        seen = numbers(await ctx.getArtifacts(B, { since, until }));
      });
    for (const n of range(9)) {
      vi.setSystemTime(start + n * 60_000);
      await flock.publish(B, { n });
      await flock.publishMany(B, items(n % 3 ? 5 : 60), HIDDEN);
    }
    for (const n of [3, 4, 2, 6, 0, 1, 5]) {
      await flock.run(A, { n });
      expect(seen).toEqual([n, n + 1, n + 2]);
    }
  });

  test("each run sees what is new, what has left its embargo, and nothing pruned", async () => {
    const flock = newFlock({ store: newStore() });
    const run = reader(flock);
    await flock.publish(B, { n: -1 }, { visibility: Visibility.after("1h") });
    for (const n of range(6)) {
      await flock.publish(B, { n }, { visibility: Visibility.tenant("small") });
      await flock.publishMany(B, items(n % 2 ? 10 : 60), HIDDEN);
      expect(await run()).toEqual([range(n + 1).slice(-3), range(n + 1)]);
    }
    vi.setSystemTime(Date.now() + 3_600_000);
    expect(await run()).toEqual([
      [3, 4, 5],
      [-1, ...range(6)],
    ]);
    await flock.store.prune({ type: B, keep: 11 });
    expect(await run()).toEqual([[5], [5]]);
  });
});

test("Context.lineage() reads no further back than the context reaches", async () => {
  const flock = newFlock({ limits: { contextArtifacts: 4 } });
  let seen: unknown;
  flock
    .agent("a")
    .consumes(A)
    .withContext(Context.lineage())
    .handle((_, { context }) => {
      seen = numbers(context.map(({ payload }) => payload));
    });
  const root = await flock.publish(B, { n: -1 });
  let last = root;
  for (const n of range(200))
    last = await flock.publish(B, { n }, { replyTo: last, ...(n === 198 && HIDDEN) });
  const read = countRows(flock.store, "artifacts");
  await flock.run(A, { n: 0 }, { replyTo: [root, last] });
  expect(seen).toEqual([195, 196, 197, 199]);
  expect(read.rows).toBeLessThan(20);
});
