import { Visibility } from "flock-agents";
import { expect, test } from "vitest";
import { A, B, C, D, eventually, range, sorted, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();

test("two flocks share diamonds, each run once and rightly paired", async () => {
  const runs: string[] = [];
  const workers = new Set<string>();
  const [first, second] = await world.pair(
    (flock, name) => {
      const step = (input: { n: number }, { runId }: { runId: string }) => {
        runs.push(runId);
        workers.add(name);
        return input;
      };
      flock.agent("left").consumes(A).publishes(B).handle(step);
      flock.agent("right").consumes(A).publishes(C).handle(step);
      flock
        .agent("merge")
        .consumes(B, C)
        .publishes(D)
        .handle(([b, c], ctx) => step({ n: b.n === c.n ? b.n : -1 }, ctx));
    },
    { concurrency: 8 },
  );
  await Promise.all([
    first.publishMany(A, range(200).slice(0, 100)),
    second.publishMany(A, range(200).slice(100)),
  ]);
  expect(await second.runUntilIdle()).toMatchObject({ runs: 600, published: 800, waiting: [] });
  expect(sorted(await first.store.getByType(D))).toEqual(range(200));
  expect([runs.length, new Set(runs).size, workers.size]).toEqual([600, 600, 2]);
});

test("a join pairs by key across flocks, and either lists what waits or has expired", async () => {
  const [first, second] = await world.pair((flock) => {
    flock
      .agent("keyed")
      .consumes(A, B, { join: { by: ({ n }) => n } })
      .publishes(D)
      .handle(([a, b]) => ({ n: a.n * 10 + b.n }));
    flock
      .agent("hasty")
      .consumes(C, B, { join: { by: ({ n }) => n, within: "30ms" } })
      .handle(() => {});
  });
  await first.publishMany(A, [{ n: 1 }, { n: 2 }, { n: 3 }]);
  await second.publishMany(B, [{ n: 2 }, { n: 1 }]);
  const drops: string[] = [];
  await eventually(async () => {
    drops.push(...(await second.runUntilIdle()).dropped.map(({ reason }) => reason));
    expect(drops).toEqual(["expired", "expired"]);
  });
  expect(sorted(await second.store.getByType(D))).toEqual([{ n: 11 }, { n: 22 }]);
  for (const flock of [first, second]) {
    expect(await flock.waiting()).toMatchObject([
      { agent: "keyed", kind: "join", key: "3", lacks: ["B"] },
    ]);
  }
});

test("batches fill from both flocks, and a flock that does not lead them flushes upstream first", async () => {
  const sum = (items: { n: number }[]) => ({ n: items.reduce((total, { n }) => total + n, 0) });
  const [first, second] = await world.pair((flock) => {
    flock
      .agent("early")
      .consumes(A, { batch: { size: 2 } })
      .publishes(B)
      .handle(sum);
    flock
      .agent("late")
      .consumes(B, { batch: { size: 9 } })
      .publishes(C)
      .handle(sum);
  });
  await first.publish(A, { n: 1 });
  await second.publish(A, { n: 2 });
  await first.publish(A, { n: 4 });
  expect((await second.runUntilIdle()).waiting.map(({ kind }) => kind)).toEqual(["batch", "batch"]);
  expect((await second.runUntilIdle({ flush: true })).waiting).toEqual([]);
  expect(await second.store.getByType(B)).toEqual([{ n: 3 }, { n: 4 }]);
  expect(await second.store.getByType(C)).toEqual([{ n: 7 }]);
});

test("run() waits for a timed batch and an embargo that the other flock keeps", async () => {
  const [, second] = await world.pair((flock) => {
    flock
      .agent("echo")
      .consumes(A)
      .publishes(B)
      .handle((a) => a);
    flock
      .agent("batch")
      .consumes(B, { batch: { size: 5, timeout: "100ms" } })
      .publishes(C)
      .handle((all) => ({ n: all.length }));
  });
  const result = await second.run(A, { n: 7 }, { visibility: Visibility.after("200ms") });
  expect([result.status, result.get(C)]).toEqual(["completed", [{ n: 1 }]]);
  const [a = 0, b = 0] = result.artifacts.map(({ createdAt }) => createdAt.getTime());
  expect(b - a).toBeGreaterThanOrEqual(200);
});

test("run() ends as waiting at a half-filled gate, which outlives its leader", async () => {
  const [first, second] = await world.pair((flock) => {
    flock
      .agent("gate")
      .consumes(A, B)
      .publishes(C)
      .handle(([a, b]) => ({ n: a.n + b.n }));
  });
  expect(await second.run(A, { n: 1 })).toMatchObject({
    status: "waiting",
    waiting: [{ lacks: ["B"] }],
  });
  await first.close();
  expect((await second.run(B, { n: 2 })).get(C)).toEqual([{ n: 3 }]);
});

test("a predicate that throws in one flock is one dead letter", async () => {
  const [first, second] = await world.pair((flock) => {
    const where = () => {
      throw new Error("bad filter");
    };
    flock
      .agent("picky")
      .consumes(A, { where })
      .handle(() => {});
  });
  await second.publish(A, { n: 1 });
  await expect(second.runUntilIdle()).rejects.toThrow("bad filter");
  expect(await first.deadLetters()).toMatchObject([
    { agent: "picky", error: { code: "match_failed" } },
  ]);
});

test("subscribers in both flocks hear every artifact once, in the order of seq, and paging skips none", async () => {
  const flocks = await world.pair(() => {});
  const heard = flocks.map((flock) => {
    const seqs: number[] = [];
    flock.subscribe(A, (_, { seq }) => seqs.push(seq));
    return seqs;
  });
  const publishing = flocks.map(async (flock) => {
    for (const payload of range(60)) await flock.publish(A, payload);
  });
  const paged: number[] = [];
  await eventually(async () => {
    paged.push(...(await flocks[0].store.query({ after: paged.at(-1) })).map(({ seq }) => seq));
    expect(paged).toHaveLength(120);
  });
  await Promise.all(publishing);
  await eventually(() => expect(heard).toEqual([paged, paged]));
});

test("an idempotency key holds across flocks, and both calls get the one workflow", async () => {
  const flocks = await world.pair((flock) =>
    flock
      .agent("echo")
      .consumes(A)
      .publishes(B)
      .handle((a) => a),
  );
  const results = await Promise.all(
    flocks.map((flock) => flock.run(A, { n: 1 }, { idempotencyKey: "k" })),
  );
  expect(results.map((result) => result.get(B))).toEqual([[{ n: 1 }], [{ n: 1 }]]);
  expect(await flocks[0].store.count()).toBe(2);
});
