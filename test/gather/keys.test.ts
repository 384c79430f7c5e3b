import { expect, test } from "vitest";
import { A, barrier, items, newFlock, numbers, range, record, turns } from "../core/fixtures.js";

test("with a limit of 1, each key keeps its order through retries, while keys run side by side", async () => {
  const flock = newFlock();
  const allKeysRun = barrier(3);
  const done: number[] = [];
  flock
    .agent("keyed")
    .consumes(A)
    .maxConcurrency(1, { by: ({ n }) => n % 3 })
    .retry({ attempts: 2, backoff: 5 })
    .handle(async ({ n }, ctx) => {
      await allKeysRun();
      if (n % 4 === 0 && ctx.attempt === 1) throw new Error("once");
      done.push(n);
    });

  await flock.publishMany(A, items(12));
  await flock.runUntilIdle();

  for (const key of range(3))
    expect(done.filter((n) => n % 3 === key)).toEqual(range(4).map((at) => 3 * at + key));
});

test("each key gets the whole limit, and the key may come from the artifact", async () => {
  const flock = newFlock();
  const running = { a: 0, b: 0 };
  const most = { a: 0, b: 0 };
  flock
    .agent("keyed")
    .consumes(A)
    .maxConcurrency(2, { by: (_, { correlationId }) => correlationId })
    .handle(async (_, { correlationId: key }) => {
      most[key] = Math.max(most[key], ++running[key]);
      await turns(20);
      running[key]--;
    });

  for (const correlationId of ["a", "b"]) await flock.publishMany(A, items(5), { correlationId });
  await flock.runUntilIdle();

  expect(most).toEqual({ a: 2, b: 2 });
});

test("a run whose key cannot be made is a dead letter, and the others run", async () => {
  const flock = newFlock();
  const inputs = record(
    flock
      .agent("keyed")
      .consumes(A)
      .maxConcurrency(1, { by: ({ n }) => n || undefined }),
  );

  await flock.publishMany(A, items(3));
  const { failures } = await flock.runUntilIdle({ throwOnError: false });

  expect(numbers(inputs)).toEqual([1, 2]);
  expect(failures.map(({ error }) => error.message)).toEqual([
    expect.stringContaining("The by of maxConcurrency() returned undefined"),
  ]);
});

test("batch.by gets the artifact", async () => {
  const flock = newFlock();
  const batches = record(
    flock.agent("batcher").consumes(A, { batch: { size: 2, by: (_, { tags }) => tags[0] } }),
  );

  for (const { n } of items(4)) await flock.publish(A, { n }, { tags: [`${n % 2}`] });
  await flock.runUntilIdle();

  expect(numbers(batches)).toEqual([
    [0, 2],
    [1, 3],
  ]);
});
