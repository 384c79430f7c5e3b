import { expect, test } from "vitest";
import { A, B, barrier, C, items, latch, newFlock, range, record, turns } from "./fixtures.js";

/** A handler that waits to be let go, and counts how many of its calls overlap. */
function gauge() {
  const { open, opened } = latch();
  const state = { open, now: 0, peak: 0 };
  const handler = async () => {
    state.peak = Math.max(state.peak, ++state.now);
    await opened;
    await turns(1);
    state.now--;
  };
  return Object.assign(state, { handler });
}

test("100 runs overlap completely", async () => {
  const flock = newFlock();
  flock.agent("crowd").consumes(A).handle(barrier(100));
  await flock.publishMany(A, items(100));
  expect((await flock.runUntilIdle()).runs).toBe(100);
});

test.each([
  [{}, undefined, 256],
  [{ concurrency: 3 }, undefined, 3],
  [{}, 4, 4],
  [{ concurrency: 2 }, 4, 2],
])("with %j and maxConcurrency %s, %i run at once", async (options, own, expected) => {
  const flock = newFlock(options);
  const load = gauge();
  const agent = flock.agent("busy").consumes(A).handle(load.handler);
  if (own) agent.maxConcurrency(own);
  await flock.publishMany(A, items(300));
  await expect.poll(() => load.now, { interval: 1, timeout: 20_000 }).toBe(expected);
  await turns();
  load.open();
  expect((await flock.runUntilIdle()).runs).toBe(300);
  expect(load.peak).toBe(expected);
});

test("an agent at its limit holds up no other", async () => {
  const flock = newFlock({ concurrency: 2 });
  const load = gauge();
  flock.agent("narrow").consumes(A).maxConcurrency(1).handle(load.handler);
  record(flock.agent("free").consumes(B));
  await flock.publishMany(A, items(10));
  expect((await flock.run(B, { n: 1 })).runs).toBe(1);
  load.open();
});

test("with maxConcurrency 1 runs keep arrival order, across subscriptions and depths", async () => {
  const flock = newFlock({ concurrency: 4 });
  const order = [];
  flock
    .agent("relay")
    .consumes(C)
    .publishes(B)
    .handle((c) => c);
  flock
    .agent("serial")
    .consumes(A)
    .consumes(B)
    .maxConcurrency(1)
    .handle(async ({ n }, { inputs }) => {
      await turns(n % 3);
      order.push(inputs[0].id);
    });
  for (const n of range(40)) await flock.publish(n % 2 ? A : C, { n });
  await flock.runUntilIdle();
  expect(order).toEqual((await flock.store.query({ type: [A, B] })).map(({ id }) => id));
});

test("started workflows go before new ones", async () => {
  const flock = newFlock({ concurrency: 1 });
  flock
    .agent("first")
    .consumes(A)
    .publishes(B)
    .handle((a) => a);
  flock
    .agent("second")
    .consumes(B)
    .publishes(C)
    .handle((b) => b);
  flock.pause();
  await flock.publishMany(A, items(3));
  flock.resume();
  await flock.runUntilIdle();
  const made = await flock.store.query({ type: [B, C] });
  expect(made.map(({ type, payload }) => type + payload.n).join(" ")).toBe("B0 C0 B1 C1 B2 C2");
});

test("an endless cascade of instant handlers lets the host's timers run", async () => {
  const flock = newFlock({ maxAgentIterations: 200_000 });
  let ticks = 0;
  const timer = setInterval(() => ticks++, 1);
  flock
    .agent("spin")
    .consumes(A)
    .publishes(A)
    .preventSelfTrigger(false)
    .handle((a) => (ticks < 5 ? a : undefined));
  const result = await flock.run(A, { n: 0 }).finally(() => clearInterval(timer));
  expect(result.status).toBe("completed");
});
