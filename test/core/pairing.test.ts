import fc from "fast-check";
import { flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { A, B, fail, newFlock, numbers, range, record, turns } from "./fixtures.js";

const [Code, Bugs, Risks, Topic, Idea, Text, Photo, Vote, Draft, Style, Facts] =
  "Code Bugs Risks Topic Idea Text Photo Vote Draft Style Facts"
    .split(" ")
    .map((name) => flockType(name, z.object({ n: z.number() })));

/**
 * Publishes `roots` numbered from 0, with each `step` finishing in an order that fast-check
 * chooses, and gives `check` the groups that the gate ran on.
 */
function shuffled(name, { declare, roots, gate, check }) {
  test(name, () =>
    fc.assert(
      fc.asyncProperty(fc.scheduler(), async (scheduler) => {
        const flock = newFlock();
        const finished = [];
        let steps = 0;
        const step = (from, to, work = (input) => input, options = {}) =>
          flock
            .agent(`step ${steps++}`)
            .consumes(from)
            .publishes(to, options)
            .handle(async (input) => {
              await scheduler.schedule(Promise.resolve());
              finished.push([to.name, input.n]);
              return work(input);
            });
        const groups = record(flock.agent("gate").consumes(...gate));
        declare(step, flock);
        for (const root of roots) for (const n of range(6)) await flock.publish(root, { n });
        for (await turns(1); flock.stats().running + flock.stats().queued > 0; await turns(1))
          if (scheduler.count() > 0) await scheduler.waitNext(1);
        const report = await flock.runUntilIdle({ throwOnError: false });
        const order = (type) => finished.flatMap(([name, n]) => (name === type.name ? n : []));
        check(numbers(groups), { report, order });
      }),
      { seed: 2, numRuns: 10 },
    ),
  );
}

const expectAlike = (groups, keys, width = 2) =>
  expect(groups.toSorted(([a], [b]) => a - b)).toEqual(keys.map((n) => Array(width).fill(n)));

shuffled("two analyses pair by submission, also when one branch fails for some", {
  declare(step) {
    step(Code, Bugs);
    step(Code, Risks, (code) => (code.n % 3 ? code : fail()));
  },
  roots: [Code],
  gate: [Bugs, Risks],
  check(groups, { report }) {
    expectAlike(groups, [1, 2, 4, 5]);
    expect(report).toMatchObject({
      dropped: [],
      waiting: [{ lacks: ["Risks"] }, { lacks: ["Risks"] }],
    });
  },
});

shuffled("what the host publishes itself pairs in order of arrival", {
  declare(step) {
    step(Code, Bugs);
    step(Code, Risks);
  },
  roots: [Bugs, Risks],
  gate: [Bugs, Risks],
  check: (groups) => expect(groups).toEqual([[5, 0]]),
});

shuffled("an artifact pairs with what was made from it", {
  declare: (step) => step(Code, Bugs),
  roots: [Code],
  gate: [Code, Bugs],
  check: (groups) => expectAlike(groups, range(6)),
});

shuffled("below a fan-out the source is the idea, not the topic", {
  declare(step) {
    step(Topic, Idea, ({ n }) => range(8).map((at) => ({ n: n * 8 + at })), { fanOut: 8 });
    step(Idea, Text);
    step(Idea, Photo);
  },
  roots: [Topic],
  gate: [Text, Photo],
  check: (groups) => expectAlike(groups, range(48)),
});

shuffled("three judges' votes pair by proposal", {
  declare: (step) => range(3).map(() => step(Idea, Vote)),
  roots: [Idea],
  gate: [Vote, Vote, Vote],
  check: (groups) => expectAlike(groups, range(6), 3),
});

shuffled("one judge's votes make groups of any three", {
  declare: (step) => step(Idea, Vote),
  roots: [Idea],
  gate: [Vote, Vote, Vote],
  check: (groups, { order }) =>
    expect(groups).toEqual([order(Vote).slice(0, 3), order(Vote).slice(3)]),
});

shuffled("unrelated branches pair in order of arrival", {
  declare(step) {
    step(Code, Bugs);
    step(Idea, Vote);
  },
  roots: [Code, Idea],
  gate: [Bugs, Vote, { surplus: "queue" }],
  check: (groups, { order }) =>
    expect(groups).toEqual(order(Bugs).map((n, at) => [n, order(Vote)[at]])),
});

shuffled("in a loop each revision pairs by itself", {
  declare(step) {
    step(Draft, Style);
    step(Draft, Facts);
    step(Style, Draft, ({ n }) => (n < 12 ? { n: n + 6 } : undefined));
  },
  roots: [Draft],
  gate: [Style, Facts],
  check: (groups) => expectAlike(groups, range(18)),
});

shuffled("branches of unequal length pair by submission, in a join without a key too", {
  declare(step) {
    step(Code, Draft);
    step(Draft, Bugs);
    step(Code, Risks);
  },
  roots: [Code],
  gate: [Bugs, Risks, { join: { within: "1h" } }],
  check: (groups) => expectAlike(groups, range(6)),
});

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
