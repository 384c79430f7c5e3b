import { describe, expect, test, vi } from "vitest";
import {
  A,
  B,
  C,
  D,
  fail,
  isPending,
  items,
  latch,
  newFlock,
  rejection,
  turns,
} from "./fixtures.js";

const typesOf = ({ artifacts }) => artifacts.map(({ type, payload }) => type + payload.n);
const sum = (list) => ({ n: list.reduce((total, { n }) => total + n, 0) });

describe("a batch shared by several workflows", () => {
  function batching(handler) {
    const flock = newFlock();
    flock
      .agent("sum")
      .consumes(A, { batch: { size: 3, timeout: "1h" } })
      .publishes(B)
      .handle(handler);
    flock
      .agent("after")
      .consumes(B)
      .publishes(C)
      .handle((b) => turns().then(() => b));
    return flock;
  }

  test("gives each its output and all that follows, and none the others' inputs", async () => {
    const flock = batching(sum);
    const results = await Promise.all(items(3).map((item) => flock.run(A, item)));
    expect(results.map(typesOf)).toEqual([0, 1, 2].map((n) => [`A${n}`, "B3", "C3"]));
  });

  test("fails each of them", async () => {
    const flock = batching(() => fail());
    const errors = await Promise.all(items(3).map((item) => rejection(flock.run(A, item))));
    expect(errors.map(({ cause }) => cause.message)).toEqual(["broken", "broken", "broken"]);
  });

  test("and what follows it go on for the others when the last to join gives up", async () => {
    const flock = batching(sum);
    const [started, work] = [latch(), latch()];
    flock
      .agent("slow")
      .consumes(B)
      .publishes(D)
      .handle((b) => {
        started.open();
        return work.opened.then(() => b);
      });
    const controller = new AbortController();
    const others = Promise.all(items(2).map((item) => flock.run(A, item)));
    const last = rejection(flock.run(A, { n: 2 }, { signal: controller.signal }));
    await started.opened;
    controller.abort();
    await last;
    await turns();
    work.open();
    expect((await others).map((result) => result.get(D))).toEqual([[{ n: 3 }], [{ n: 3 }]]);
  });
});

describe("a repeated idempotency key", () => {
  const key = { idempotencyKey: "request 1" };

  test("joins the first workflow, under way or finished, and runs nothing twice", async () => {
    const flock = newFlock();
    const work = latch();
    const handler = vi.fn((a) => work.opened.then(() => a));
    flock.agent("slow").consumes(A).publishes(B).handle(handler);
    const calls = [flock.run(A, { n: 1 }, key), flock.run(A, { n: 2 }, key)];
    expect(await isPending(calls[1])).toBe(true);
    work.open();
    const results = [...(await Promise.all(calls)), await flock.run(A, { n: 3 }, key)];
    expect(results.map(typesOf)).toEqual(Array(3).fill(["A1", "B1"]));
    expect(handler).toHaveBeenCalledOnce();
  });

  test("rejects as the first call did", async () => {
    const flock = newFlock();
    flock
      .agent("faulty")
      .consumes(A)
      .handle(() => fail());
    await expect(flock.run(A, { n: 1 }, key)).rejects.toThrow(/faulty: broken/);
    await expect(flock.run(A, { n: 1 }, key)).rejects.toThrow(/faulty: broken/);
  });

  test("of a finished workflow gives what came of a shared batch too", async () => {
    const flock = newFlock();
    flock
      .agent("sum")
      .consumes(A, { batch: { size: 2, timeout: "1h" } })
      .publishes(B)
      .handle(sum);
    const [first] = await Promise.all([flock.run(A, { n: 1 }, key), flock.run(A, { n: 2 })]);
    expect(typesOf(first)).toEqual(["A1", "B3"]);
    expect(typesOf(await flock.run(A, { n: 1 }, key))).toEqual(["A1", "B3"]);
  });

  test("that gives up leaves the first call's workflow running", async () => {
    const flock = newFlock();
    const work = latch();
    flock
      .agent("slow")
      .consumes(A)
      .publishes(B)
      .handle((a) => work.opened.then(() => a));
    const controller = new AbortController();
    const first = flock.run(A, { n: 1 }, key);
    const second = rejection(flock.run(A, { n: 1 }, { ...key, signal: controller.signal }));
    await turns();
    controller.abort();
    await second;
    await turns();
    work.open();
    expect(typesOf(await first)).toEqual(["A1", "B1"]);
  });
});
