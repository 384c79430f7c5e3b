import { CancelledError, RunsFailedError, TimeoutError, Visibility } from "flock-agents";
import { expect, test, vi } from "vitest";
import {
  A,
  B,
  C,
  D,
  fail,
  isPending,
  latch,
  newFlock,
  record,
  rejection,
  turns,
} from "./fixtures.js";

const typesOf = ({ artifacts }) => artifacts.map(({ type, payload }) => type + payload.n);
const sum = (list) => ({ n: list.reduce((total, { n }) => total + n, 0) });

test("it waits for its own workflow alone, and returns what descends from it", async () => {
  const flock = newFlock();
  const stuck = latch();
  flock
    .agent("first")
    .consumes(A)
    .publishes(B)
    .handle((a) => (a.n === 0 ? stuck.opened : a.n === 9 ? fail() : a));
  flock
    .agent("second")
    .consumes(B)
    .publishes(C)
    .handle((b) => b);
  const [slow, failing] = [flock.run(A, { n: 0 }), rejection(flock.run(A, { n: 9 }))];
  const [one, two] = await Promise.all([flock.run(A, { n: 1 }), flock.run(A, { n: 2 })]);
  expect([typesOf(one), two.get(C), two.get(D)]).toEqual([["A1", "B1", "C1"], [{ n: 2 }], []]);
  expect(one).toMatchObject({ status: "completed", runs: 2, usage: { inputTokens: 0 } });
  expect(await failing).toBeInstanceOf(RunsFailedError);
  expect(await isPending(slow)).toBe(true);
  stuck.open();
  expect(typesOf(await slow)).toEqual(["A0"]);
});

test("a failed workflow rejects only after its other branches have finished", async () => {
  const flock = newFlock();
  flock
    .agent("faulty")
    .consumes(A)
    .handle(() => fail());
  flock
    .agent("slow")
    .consumes(A)
    .publishes(B)
    .handle((a) => turns().then(() => a));
  const { report, message } = await rejection(flock.run(A, { n: 1 }));
  expect(message).toMatch(/faulty: broken/);
  expect([report.status, report.get(B)]).toEqual(["failed", [{ n: 1 }]]);
});

test.each([[[A, B]], [[A, B, { join: { within: "1h" } }]], [[A, { batch: { size: 2 } }]]])(
  "what waits for other input makes the status waiting (%#)",
  async (declaration) => {
    const flock = newFlock();
    record(flock.agent("patient").consumes(...declaration));
    expect(await flock.run(A, { n: 1 })).toMatchObject({
      status: "waiting",
      waiting: [{ agent: "patient" }],
    });
  },
);

test("an embargo and a timed batch are waited for", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  flock
    .agent("sum")
    .consumes(A, { batch: { size: 9, timeout: "1m" } })
    .publishes(B)
    .handle(sum);
  const running = flock.run(A, { n: 1 }, { visibility: Visibility.after("1m") });
  await vi.advanceTimersByTimeAsync(119_999);
  expect(await isPending(running)).toBe(true);
  await vi.advanceTimersByTimeAsync(1);
  expect(typesOf(await running)).toEqual(["A1", "B1"]);
});

test("it ends when an embargo lifts on an artifact that the filter then refuses", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  record(flock.agent("picky").consumes(A, { where: () => false }));
  const running = flock.run(A, { n: 1 }, { visibility: Visibility.after("1s") });
  await vi.advanceTimersByTimeAsync(1000);
  expect((await running).status).toBe("completed");
});

test("a timeout rejects and aborts the workflow's runs", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  const signals = [];
  flock
    .agent("endless")
    .consumes(A)
    .handle((_, { signal }) => new Promise(() => signals.push(signal)));
  const running = rejection(flock.run(A, { n: 1 }, { timeout: "5s" }));
  await vi.advanceTimersByTimeAsync(5000);
  expect(await running).toBeInstanceOf(TimeoutError);
  await flock.runUntilIdle();
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
});

test("a signal that has aborted already publishes nothing", async () => {
  const flock = newFlock();
  await expect(flock.run(A, { n: 1 }, { signal: AbortSignal.abort() })).rejects.toBeInstanceOf(
    CancelledError,
  );
  expect(await flock.store.count()).toBe(0);
});

test("a second turn in one workflow returns its own descendants", async () => {
  const flock = newFlock();
  flock
    .agent("copy")
    .consumes(A)
    .publishes(B)
    .handle((a) => (a.n === 1 ? fail() : a));
  await rejection(flock.run(A, { n: 1 }, { correlationId: "chat" }));
  expect(typesOf(await flock.run(A, { n: 2 }, { correlationId: "chat" }))).toEqual(["A2", "B2"]);
});

test("it ends when a deferred artifact is let through, only to wait in a gate", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  const decisions = ["defer", "continue"];
  flock.addComponent({ onBeforeSchedule: () => decisions.shift() });
  record(flock.agent("gate").consumes(A, B));
  const running = flock.run(A, { n: 1 }, { timeout: "1m" }).catch((error) => error);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(await running).toMatchObject({ status: "waiting" });
});

test("it ends when its partner in a timed batch is cancelled, which leaves it in the gate", async () => {
  vi.useFakeTimers();
  const flock = newFlock();
  record(flock.agent("pairs").consumes(A, B, { batch: { size: 9, timeout: "1s" } }));
  const partner = await flock.publish(B, { n: 1 });
  const running = flock.run(A, { n: 1 }, { timeout: "1m" }).catch((error) => error);
  await turns();
  await flock.cancel(partner.correlationId);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(await running).toMatchObject({ status: "waiting" });
});
