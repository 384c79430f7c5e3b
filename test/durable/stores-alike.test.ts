import { deepStrictEqual } from "node:assert";
import { Flock, type FlockOptions, flockType, MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { awkwardValues } from "../../src/testing/store-contract/samples.js";
import { scratchPaths } from "../store/scratch.js";
import { A, B, combine, loggingTo, Out, outputs, START, setMinutes } from "./lives.js";

const newPath = scratchPaths();
afterEach(() => void vi.useRealTimers());

describe.each([
  ["memory", () => new MemoryStore()],
  ["SQLite", () => sqliteStore(newPath())],
])("on %s", (_, newStore) => {
  function newFlock(options: FlockOptions = {}): Flock {
    const flock = new Flock({ store: newStore(), logger: loggingTo([]), ...options });
    onTestFinished(() => flock.close());
    return flock;
  }

  test("payloads and metadata come back as they were published", async () => {
    const flock = newFlock();
    const Any = flockType("Any", z.object({ values: z.array(z.unknown()) }));
    await flock.publish(
      Any,
      { values: awkwardValues() },
      { metadata: { values: awkwardValues() } },
    );
    const [found] = await flock.store.query({ type: Any });
    deepStrictEqual(
      [found?.payload, found?.metadata],
      [{ values: awkwardValues() }, { values: awkwardValues() }],
    );
  });

  test("maxArtifacts bounds the board during a flood, and spares what unfinished work needs", async () => {
    const flock = newFlock({ retention: { maxArtifacts: 100 }, concurrency: 16 });
    let largest = 0;
    flock
      .agent("pair")
      .consumes(A, B, { where: { A: ({ n }) => n === 0 } })
      .publishes(Out)
      .handle(combine);
    flock
      .agent("flaky")
      .consumes(A)
      .publishes(Out)
      .handle(async (a) => {
        if (a.n % 100 === 0) largest = Math.max(largest, await flock.store.count({ type: Out }));
        if (a.n === 1) throw new Error("down");
        return combine([a]);
      });
    await flock.publishMany(
      A,
      Array.from({ length: 3000 }, (_, n) => ({ n })),
    );
    await flock.runUntilIdle({ throwOnError: false });
    expect(largest).toBeLessThan(1500);
    expect(await flock.store.count()).toBe(102);
    expect((await flock.store.backend.runs({})).length).toBeLessThan(102);
    expect(await flock.deadLetters()).toMatchObject([{ inputs: [{ payload: { n: 1 } }] }]);
    await flock.publish(B, { n: 5 });
    await flock.runUntilIdle();
    expect((await outputs(flock)).at(-1)).toEqual([0, 5]);
  });

  test("maxAge removes old artifacts by itself, while nothing else happens", async () => {
    vi.useFakeTimers({ toFake: ["Date", "setInterval", "clearInterval"], now: START });
    const flock = newFlock({ retention: { maxAge: "10m" } });
    flock
      .agent("pair")
      .consumes(A, B)
      .handle(() => {});
    await flock.publish(A, { n: 1 });
    await flock.publish(Out, { ns: [1] });
    setMinutes(5);
    await flock.publish(Out, { ns: [2] });
    setMinutes(10);
    vi.advanceTimersByTime(60_000);
    await expect.poll(() => outputs(flock), { timeout: 20_000 }).toEqual([[2]]);
    expect(await flock.store.count({ type: A })).toBe(1);
  });

  test("unfinished work moves to the other store through an export", async () => {
    const file = newPath("board.jsonl");
    const first = newFlock();
    first
      .agent("pair")
      .consumes(A, B)
      .handle(() => {});
    await first.publish(A, { n: 1 });
    await first.store.exportJsonl(file);

    const second = newFlock({
      store: first.store instanceof MemoryStore ? sqliteStore(newPath()) : new MemoryStore(),
    });
    second.agent("pair").consumes(A, B).publishes(Out).handle(combine);
    await second.store.importJsonl(file);
    await second.publish(B, { n: 2 });
    await second.runUntilIdle();
    expect(await outputs(second)).toEqual([[1, 2]]);
  });
});

test("a second flock on one file is refused, may read, and takes over once the first has closed", async () => {
  const path = newPath();
  const [first, second] = [
    new Flock({ store: sqliteStore(path) }),
    new Flock({ store: sqliteStore(path) }),
  ];
  await first.publish(A, { n: 1 });
  await expect(second.publish(A, { n: 2 })).rejects.toMatchObject({ code: "store_locked" });
  expect(await second.store.getByType(A)).toEqual([{ n: 1 }]);
  await first.close();
  await second.publish(A, { n: 3 });
  expect(await second.store.getByType(A)).toEqual([{ n: 1 }, { n: 3 }]);
  await second.close();
  await expect(second.store.count()).rejects.toMatchObject({ code: "closed" });
});
