import { expect, test } from "vitest";
import { A, B, newFlock, numbers, record } from "./fixtures.js";
import { Bugs, Code, expectAlike, Risks, shuffled } from "./shuffled.js";

shuffled('pair: "arrival" overrides the source', {
  declare(step) {
    step(Code, Bugs);
    step(Code, Risks);
  },
  roots: [Code],
  gate: [Bugs, Risks, { pair: "arrival", surplus: "queue" }],
  check: (groups, { order }) =>
    expect(groups).toEqual(order(Bugs).map((n, at) => [n, order(Risks)[at]])),
});

test('pair: "correlation" keeps workflows apart', async () => {
  const flock = newFlock();
  const groups = record(flock.agent("gate").consumes(A, B, { pair: "correlation" }));
  for (const [type, n] of [
    [A, 1],
    [A, 2],
    [B, 1],
    [B, 2],
  ])
    await flock.publish(type, { n }, { correlationId: `workflow ${n}` });
  await flock.runUntilIdle();
  expectAlike(numbers(groups), [1, 2]);
});

test("submissions that share a workflow still pair by source, and a reply counts as descent", async () => {
  const flock = newFlock();
  flock
    .agent("bugs")
    .consumes(Code)
    .publishes(Bugs)
    .handle((code) => code);
  flock
    .agent("risks")
    .consumes(Code)
    .publishes(Risks)
    .handle(() => undefined);
  const groups = record(flock.agent("gate").consumes(Bugs, Risks));
  const first = await flock.publish(Code, { n: 0 }, { correlationId: "shared" });
  await flock.publish(Code, { n: 1 }, { correlationId: "shared" });
  await flock.runUntilIdle();
  await flock.publish(Risks, { n: 0 }, { replyTo: first });
  await flock.runUntilIdle();
  expectAlike(numbers(groups), [0]);
});

test("what waits in a gate is paired anew when an added agent gives the gate a source", async () => {
  const flock = newFlock();
  flock
    .agent("bugs")
    .consumes(Code)
    .publishes(Bugs)
    .handle((code) => code);
  const groups = record(flock.agent("gate").consumes(Bugs, Risks));
  const { artifacts } = await flock.run(Code, { n: 0 });
  flock
    .agent("risks")
    .consumes(Code)
    .publishes(Risks)
    .handle((code) => code);
  await flock.run(Code, { n: 1 });
  await flock.publish(Risks, { n: 0 }, { replyTo: artifacts[0] });
  await flock.runUntilIdle();
  expectAlike(numbers(groups), [0, 1]);
});
