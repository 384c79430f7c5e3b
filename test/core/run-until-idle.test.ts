import { CancelledError, RunsFailedError, TimeoutError } from "flock-agents";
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
  record,
  rejection,
  turns,
} from "./fixtures.js";
import { play } from "./play.js";

const NOTHING = { runs: 0, published: 0, failures: [], waiting: [], dropped: [] };

test("an empty flock is idle at once", async () => {
  expect(await newFlock().runUntilIdle()).toMatchObject(NOTHING);
});

test("it counts since the last report, and waiting is the present state", async () => {
  const flock = newFlock();
  flock
    .agent("copy")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  record(flock.agent("gate").consumes(A, C));
  const [first, second] = await play(flock, "A1 A2");
  const waiting = [{ agent: "gate", artifactIds: [second.id], lacks: ["C"] }];
  expect(await flock.runUntilIdle()).toMatchObject({
    runs: 2,
    published: 4,
    failures: [],
    waiting,
    dropped: [{ agent: "gate", artifactId: first.id, reason: "superseded" }],
    usage: { inputTokens: 0, outputTokens: 0 },
  });
  expect(await flock.runUntilIdle()).toMatchObject({ ...NOTHING, waiting });
});

test("it waits for a publish that nobody awaited, and for what a listener publishes", async () => {
  const flock = newFlock();
  const seen = record(flock.agent("last").consumes(B));
  flock.subscribe(A, (a) => flock.publish(B, a));
  void flock.publish(A, { n: 1 });
  await flock.runUntilIdle();
  expect(seen).toEqual([{ n: 1 }]);
});

test("failures stop no other work, then reject it once, with causes and the report", async () => {
  const flock = newFlock();
  const cause = new RangeError("disk full");
  flock
    .agent("copy")
    .consumes(A)
    .publishes(B)
    .handle((a) => (a.n === 2 ? Promise.reject(cause) : a));
  flock
    .agent("next")
    .consumes(B)
    .handle(({ n }) => n === 3 && fail("no paper"));
  const [, second] = await play(flock, "A1 A2 A3");
  const error = await rejection(flock.runUntilIdle());
  expect(error).toBeInstanceOf(RunsFailedError);
  expect(error.message).toMatch(/2 runs failed.*copy: disk full.*next: no paper/s);
  expect(error.cause).toBe(cause);
  expect(error.report.failures[0]).toMatchObject({
    agent: "copy",
    error: cause,
    inputs: [second],
  });
  expect(await flock.store.getByType(B)).toEqual([{ n: 1 }, { n: 3 }]);
  expect(await flock.runUntilIdle()).toMatchObject(NOTHING);
});

test("two callers waiting at once both hear of a failure", async () => {
  const flock = newFlock();
  const work = latch();
  flock
    .agent("faulty")
    .consumes(A)
    .handle(() => work.opened.then(() => fail()));
  await play(flock, "A1");
  const callers = Promise.allSettled([flock.runUntilIdle(), flock.runUntilIdle()]);
  work.open();
  expect((await callers).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
});

test("lists are capped, with true totals beside them", async () => {
  const flock = newFlock();
  flock
    .agent("faulty")
    .consumes(A)
    .handle(({ n }) => fail(`number ${n}`));
  record(flock.agent("latest").consumes(A, B));
  record(flock.agent("keyed").consumes(A, B, { join: { by: ({ n }) => n } }));
  await flock.publishMany(A, items(250));
  const { report, message } = await rejection(flock.runUntilIdle());
  expect(report.totals).toEqual({ failures: 250, waiting: 251, dropped: 249 });
  expect([report.failures, report.waiting, report.dropped].map(({ length }) => length)).toEqual([
    100, 100, 100,
  ]);
  expect(message).toMatch(/^250 runs failed/);
  expect(message.length).toBeLessThan(500);
});

test("a timeout or a signal gives up the wait, not the work or its report", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  const work = latch();
  flock
    .agent("slow")
    .consumes(A)
    .handle(() => work.opened);
  await play(flock, "A1");
  const controller = new AbortController();
  const timed = rejection(flock.runUntilIdle({ timeout: "40d" }));
  const aborted = rejection(flock.runUntilIdle({ signal: controller.signal }));
  await vi.advanceTimersByTimeAsync(40 * 86_400_000 - 1);
  expect(await isPending(timed)).toBe(true);
  await vi.advanceTimersByTimeAsync(1);
  controller.abort("enough");
  expect(await timed).toBeInstanceOf(TimeoutError);
  expect(await aborted).toBeInstanceOf(CancelledError);
  expect((await aborted).cause).toBe("enough");
  work.open();
  expect(await flock.runUntilIdle({ timeout: "1h" })).toMatchObject({ runs: 1 });
  expect(vi.getTimerCount()).toBe(0);
});

test.each(["runUntilIdle", "close"])(
  "a handler that calls %s is refused, and does not hang",
  async (method) => {
    const flock = newFlock();
    flock
      .agent("selfish")
      .consumes(A)
      .handle(() => flock[method]());
    await expect(flock.run(A, { n: 1 })).rejects.toMatchObject({ cause: { code: "deadlock" } });
  },
);

test("a handler may wait for another flock", async () => {
  const [outer, inner] = [newFlock(), newFlock()];
  outer
    .agent("boss")
    .consumes(A)
    .publishes(B)
    .handle(async () => ({ n: (await inner.runUntilIdle()).runs }));
  expect((await outer.run(A, { n: 1 })).get(B)).toEqual([{ n: 0 }]);
});

test("a failure that nobody waits for is logged", async () => {
  const flock = newFlock();
  flock
    .agent("lonely")
    .consumes(A)
    .handle(() => fail("unheard"));
  await play(flock, "A1");
  await turns(5);
  expect(flock.logs).toEqual([
    { level: "error", message: expect.stringMatching(/lonely.*unheard/) },
  ]);
});
