import { Flock, Visibility } from "flock-agents";
import { expect, test, vi } from "vitest";
import {
  A,
  B,
  C,
  fail,
  isPending,
  items,
  latch,
  newFlock,
  numbers,
  record,
  rejection,
  turns,
} from "./fixtures.js";
import { play } from "./play.js";

test("it finishes running, queued and following work, and partial batches", async () => {
  const flock = newFlock({ concurrency: 1 });
  const work = latch();
  flock
    .agent("slow")
    .consumes(A)
    .publishes(B)
    .handle((a) => work.opened.then(() => a));
  const seen = record(flock.agent("batch").consumes(B, { batch: { size: 9, timeout: "1h" } }));
  await flock.publishMany(A, items(3));
  const closing = flock.close();
  expect(await isPending(closing)).toBe(true);
  work.open();
  await closing;
  expect(numbers(seen)).toEqual([[0, 1, 2]]);
  expect(await flock.store.getByType(B)).toEqual(items(3));
});

test("a publish made just before it is not lost", async () => {
  const flock = newFlock();
  const seen = record(flock.agent("worker").consumes(A));
  await Promise.all([flock.publish(A, { n: 1 }), flock.close()]);
  expect(numbers(seen)).toEqual([1]);
});

test("after the grace it aborts runs, discards late output and rejects who waits", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  const work = latch();
  const signals = [];
  flock
    .agent("deaf")
    .consumes(A)
    .publishes(B)
    .handle((a, { signal }) => signals.push(signal) && work.opened.then(() => a));
  const running = rejection(flock.run(A, { n: 1 }));
  await turns();
  const closing = flock.close({ grace: "10s" });
  await vi.advanceTimersByTimeAsync(9999);
  expect(signals[0].aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  await closing;
  work.open();
  await turns();
  expect([signals[0].aborted, (await running).code]).toEqual([true, "closed"]);
  expect(await flock.store.count({ type: B })).toBe(0);
});

test("runUntilIdle does not report success for work that close cut short", async () => {
  const flock = newFlock();
  flock
    .agent("endless")
    .consumes(A)
    .handle(() => new Promise(() => {}));
  await play(flock, "A1");
  const idle = rejection(flock.runUntilIdle());
  await flock.close({ grace: 0 });
  expect(await idle).toMatchObject({ code: "closed" });
});

test("it waits for no embargo or join, and leaves no timer", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  record(
    flock
      .agent("join")
      .consumes(A, B, { join: { within: "1h" } })
      .consumes(C),
  );
  await play(flock, "A1");
  await flock.publish(C, { n: 1 }, { visibility: Visibility.after("1h") });
  await flock.close();
  expect(vi.getTimerCount()).toBe(0);
});

test("a failure during it is logged", async () => {
  const flock = newFlock();
  flock
    .agent("faulty")
    .consumes(A, { batch: { size: 9 } })
    .handle(() => fail("last words"));
  await play(flock, "A1");
  await flock.close();
  await turns();
  expect(flock.logs).toMatchObject([
    { level: "error", message: expect.stringContaining("last words") },
  ]);
});

test("it can be called twice, and then work is refused", async () => {
  const flock = newFlock();
  const agent = flock
    .agent("worker")
    .consumes(A)
    .handle(() => {});
  await Promise.all([flock.close(), flock.close()]);
  const calls = [
    flock.publish(A, { n: 1 }),
    flock.publishMany(A, []),
    flock.run(A, { n: 1 }),
    flock.invoke(agent, { n: 1 }),
    flock.runUntilIdle(),
  ];
  expect((await Promise.all(calls.map(rejection))).map(({ code }) => code)).toEqual(
    Array(5).fill("closed"),
  );
  expect(() => flock.agent("late")).toThrow(/closed/);
});

test("await using closes the flock at the end of the block", async () => {
  let seen = [];
  {
    await using flock = new Flock();
    seen = record(flock.agent("batch").consumes(A, { batch: { size: 9 } }));
    await play(flock, "A1");
  }
  expect(numbers(seen)).toEqual([[1]]);
});
