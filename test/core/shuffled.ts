import fc from "fast-check";
import { flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { newFlock, numbers, range, record, turns } from "./fixtures.js";

export const [Code, Bugs, Risks, Topic, Idea, Text, Photo, Vote, Draft, Style, Facts] =
  "Code Bugs Risks Topic Idea Text Photo Vote Draft Style Facts"
    .split(" ")
    .map((name) => flockType(name, z.object({ n: z.number() })));

/**
 * Publishes `roots` numbered from 0, with each `step` finishing in an order that fast-check
 * chooses, and gives `check` the groups that the gate ran on.
 */
export function shuffled(name, { declare, roots, gate, check }) {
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

export const expectAlike = (groups, keys, width = 2) =>
  expect(groups.toSorted(([a], [b]) => a - b)).toEqual(keys.map((n) => Array(width).fill(n)));
