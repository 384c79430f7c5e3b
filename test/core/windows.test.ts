import { beforeEach, describe, expect, test, vi } from "vitest";
import { A, B, C, newFlock, numbers, record } from "./fixtures.js";
import { play } from "./play.js";

const DAY = 86_400_000;
const by = ({ n }) => n % 10;

beforeEach(() => void vi.useFakeTimers({ now: 0 }));

describe("a join's window", () => {
  test.each([
    [{ by, within: "1s" }, "A1 +999 B11", [[1, 11]], []],
    [{ by, within: "1s" }, "A1 +1000 B11 A21", [[21, 11]], [1]],
    [{ by, within: "1s" }, "A1 +600 A2 +600 B12", [[2, 12]], [1]],
    [{ within: "5m" }, "A1 +299999 B2 B3 +300000", [[1, 2]], [3]],
    [{ by, within: "30d" }, `A1 A2 +${30 * DAY - 1} B11 +1`, [[1, 11]], [2]],
    [{ by }, `A1 +${400 * DAY} B11`, [[1, 11]], []],
    [{ by, within: { artifacts: 2 } }, "A1 C0 B11", [[1, 11]], []],
    [{ by, within: { artifacts: 2 } }, "A1 C0 C0 B11", [], [1]],
    [{ within: { artifacts: 1 } }, "A1 C0 C0", [], [1]],
  ])("%j on %s", async (join, script, pairs, expired) => {
    const flock = newFlock();
    const seen = record(flock.agent("join").consumes(A, B, { join }));
    const published = await play(flock, script);
    const { dropped } = await flock.runUntilIdle();
    expect(numbers(seen)).toEqual(pairs);
    expect(dropped).toMatchObject(
      expired.map((n) => ({
        artifactId: published.find(({ payload }) => payload.n === n).id,
        reason: "expired",
      })),
    );
  });

  test("runs from the key's first arrival, and takes the whole group when it ends", async () => {
    const flock = newFlock();
    record(flock.agent("join").consumes(A, B, C, { join: { by, within: "1s" } }));
    await play(flock, "A1 +900 B1");
    expect((await flock.runUntilIdle()).waiting).toMatchObject([
      { kind: "join", key: "1", has: ["A", "B"], lacks: ["C"], until: new Date(1000) },
    ]);
    await play(flock, "+100");
    expect(await flock.runUntilIdle()).toMatchObject({
      waiting: [],
      dropped: [{ reason: "expired" }, { reason: "expired" }],
    });
  });
});

describe("a batch", () => {
  function batching(...declaration) {
    const flock = newFlock();
    const runs = [];
    flock
      .agent("batch")
      .consumes(...declaration)
      .handle((input, { trigger }) => runs.push([numbers(input), trigger.reason, Date.now()]));
    return { flock, runs };
  }

  test("runs at its size, or its timeout after the first item, and never empty", async () => {
    const { flock, runs } = batching(A, { batch: { size: 3, timeout: "30s" } });
    await play(flock, "A1 +10000 A2 +10000 A3 +5000 A4 +20000 A5 +100000");
    expect(runs).toEqual([
      [[1, 2, 3], "size", 20_000],
      [[4, 5], "timeout", 55_000],
    ]);
  });

  test("keeps a timeout for each key", async () => {
    const { flock, runs } = batching(A, { batch: { timeout: 1000, by } });
    await play(flock, "A1 +400 A2 A11 +2000");
    expect(runs).toEqual([
      [[1, 11], "timeout", 1000],
      [[2], "timeout", 1400],
    ]);
  });

  test("of joined groups times out from its first complete group", async () => {
    const { flock, runs } = batching(A, B, {
      join: { by, within: "30s" },
      batch: { size: 5, timeout: "45s" },
    });
    await play(flock, "A1 A2 A3 +10000 B12 B11 +60000");
    expect(runs).toEqual([
      [
        [
          [2, 12],
          [1, 11],
        ],
        "timeout",
        55_000,
      ],
    ]);
    expect((await flock.runUntilIdle()).dropped).toMatchObject([{ reason: "expired" }]);
  });

  test.each([
    [250, 250],
    ["250ms", 250],
    ["1.5s", 1500],
    ["5m", 300_000],
    ["2h", 7_200_000],
    ["60d", 60 * DAY],
  ])("with the timeout %j waits %i ms", async (timeout, millis) => {
    const { flock, runs } = batching(A, { batch: { size: 9, timeout } });
    await play(flock, `A1 +${millis * 2}`);
    expect(runs).toEqual([[[1], "timeout", millis]]);
  });

  test("that is partial is listed as waiting, and runs once on flush", async () => {
    const { flock, runs } = batching(A, { batch: { size: 3, timeout: "1m" } });
    await play(flock, "A1 A2");
    expect(await flock.runUntilIdle()).toMatchObject({
      runs: 0,
      waiting: [{ agent: "batch", kind: "batch", has: ["A", "A"], until: new Date(60_000) }],
    });
    expect(await flock.runUntilIdle({ flush: true })).toMatchObject({ runs: 1, waiting: [] });
    expect(vi.getTimerCount()).toBe(0);
    expect(runs).toEqual([[[1, 2], "flush", 0]]);
  });

  test("is flushed only once nothing upstream can add to it, partial batches included", async () => {
    const { flock, runs } = batching(C, { batch: { size: 10 } });
    flock
      .agent("direct")
      .consumes(A)
      .publishes(C)
      .handle((a) => a);
    flock
      .agent("early")
      .consumes(A, { batch: { size: 10 } })
      .publishes(B)
      .handle(() => ({ n: 9 }));
    flock
      .agent("relay")
      .consumes(B)
      .publishes(C)
      .handle((b) => b);
    await play(flock, "A1 A2");
    await flock.runUntilIdle({ flush: true });
    expect(runs).toEqual([[[1, 2, 9], "flush", 0]]);
  });

  test("leaves a half-filled gate waiting on flush", async () => {
    const { flock, runs } = batching(A, B, { batch: { size: 10 } });
    await play(flock, "A1 B2 A3");
    expect((await flock.runUntilIdle({ flush: true })).waiting).toMatchObject([{ lacks: ["B"] }]);
    expect(runs).toEqual([[[[1, 2]], "flush", 0]]);
  });
});
