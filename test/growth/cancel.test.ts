import { expect, test } from "vitest";
import { A, newFlock, numbers, range, record } from "../core/fixtures.js";

test.each([
  ["no limit", (agent) => agent],
  ["maxConcurrency", (agent) => agent.maxConcurrency(1)],
])("cancelling one by one leaves the rest of a queue in order: %s", async (_, limit) => {
  const flock = newFlock({ concurrency: 1 });
  const inputs = record(limit(flock.agent("a").consumes(A)));
  flock.pause();
  const publish = (n) => flock.publish(A, { n }, { correlationId: `w${n}` });
  for (const n of range(30)) await publish(n);
  expect(await flock.cancel("w0")).toBe(1);
  for (const n of range(60).slice(30)) await publish(n);
  for (const n of range(60).filter((each) => each % 5 !== 4)) await flock.cancel(`w${n}`);
  expect(flock.stats().queued).toBe(12);
  flock.resume();
  await flock.runUntilIdle();
  expect(numbers(inputs)).toEqual(range(12).map((n) => 5 * n + 4));
});
