import fc from "fast-check";
import { flockType } from "flock-agents";
import { expect, test } from "vitest";
import { z } from "zod";
import { fail, range } from "../fixtures.js";
import { cases, inFakeTime, sleep, withFlock } from "./stage.js";

const typed = (name) => flockType(name, z.object({ submission: z.string() }));
const small = (min, max) => fc.integer({ min, max });

/** Topics fan out into submissions, and each goes down every branch to one gate. */
const graphs = fc.record({
  topics: small(1, 4),
  fanOut: small(1, 4),
  /** The number of agents on each branch. With none, the gate takes the submission itself. */
  branches: fc
    .tuple(small(0, 3), small(1, 3), fc.array(small(1, 3), { maxLength: 2 }))
    .map((lengths) => lengths.flat()),
  sameLastType: fc.boolean(),
  oneWorkflow: fc.boolean(),
  surplus: fc.constantFrom("latest", "queue"),
  concurrency: fc.constantFrom(2, 256),
  fates: fc.array(fc.record({ takes: small(0, 9), fails: small(0, 7).map((n) => n === 3) }), {
    minLength: 5,
    maxLength: 23,
  }),
  cancelAt: small(0, 20),
});

async function review(flock, graph, turmoil) {
  const [Topic, Submission, Vote] = ["Topic", "Submission", "Vote"].map(typed);
  const groups = [];
  let calls = 0;
  flock
    .agent("split")
    .consumes(Topic)
    .publishes(Submission, { fanOut: graph.fanOut })
    .handle(({ submission }) =>
      range(graph.fanOut).map((at) => ({ submission: `${submission}.${at}` })),
    );

  const ends = graph.branches.map((length, branch) =>
    range(length).reduce((from, depth) => {
      const name = `${branch}/${depth}`;
      const to = graph.sameLastType && depth === length - 1 ? Vote : typed(name);
      const agent = flock
        .agent(name)
        .consumes(from)
        .publishes(to)
        .handle(async (input) => {
          const { takes, fails } = graph.fates[calls++ % graph.fates.length];
          await sleep(takes);
          return fails ? fail() : input;
        });
      if (turmoil) agent.timeout(8).retry({ attempts: 2, backoff: 3 });
      return to;
    }, Submission),
  );
  flock
    .agent("gate")
    .consumes(...ends, { surplus: graph.surplus })
    .handle((group) => groups.push(group.map(({ submission }) => submission)));
  if (turmoil)
    flock.addComponent({ onBeforeSchedule: () => (calls++ % 5 ? "continue" : { defer: 4 }) });

  const correlationIdOf = (topic) => (graph.oneWorkflow && topic > 0 ? "shared" : `topic ${topic}`);
  for (const topic of range(graph.topics))
    await flock.publish(
      Topic,
      { submission: `${topic}` },
      { correlationId: correlationIdOf(topic) },
    );
  if (turmoil) await sleep(graph.cancelAt).then(() => flock.cancel("topic 0"));
  while (
    (await flock.runUntilIdle({ throwOnError: false })).waiting.some(
      ({ kind }) => kind === "deferred",
    )
  )
    await sleep(4);
  const arrived = (await flock.store.query({ type: ends })).map(
    ({ payload }) => payload.submission,
  );
  const complete = [...new Set(arrived)].filter(
    (one) => arrived.filter((other) => other === one).length === ends.length,
  );
  return { groups, complete };
}

test.each([
  { store: "memory", turmoil: false, count: 50 },
  { store: "memory", turmoil: true, count: 50 },
  { store: "sqlite", turmoil: true, count: 12 },
])(
  "a gate never mixes submissions, and misses none: $store, turmoil $turmoil",
  { timeout: 600_000 },
  async ({ store, turmoil, count }) => {
    let fired = 0;
    const property = fc.asyncProperty(graphs, async (graph) => {
      const { groups, complete } = await withFlock(
        store,
        { concurrency: graph.concurrency },
        (flock) => inFakeTime(review(flock, graph, turmoil)),
      );
      expect(groups.filter((group) => new Set(group).size > 1)).toEqual([]);
      const uncancelled = (submission) => !(turmoil && submission.startsWith("0."));
      expect(
        groups
          .map(([first]) => first)
          .filter(uncancelled)
          .sort(),
      ).toEqual(complete.filter(uncancelled).sort());
      fired += groups.length;
    });
    await fc.assert(property, { ...cases(count), endOnFailure: true });
    expect(fired).toBeGreaterThan(count);
  },
);
