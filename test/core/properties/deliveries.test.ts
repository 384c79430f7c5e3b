import fc from "fast-check";
import { expect, test } from "vitest";
import { dueDeliveries, specOf, visibleFrom } from "./oracle.js";
import { perform } from "./perform.js";
import { scenarios } from "./scenario.js";
import { cases, withFlock } from "./stage.js";

const CALM = ["consumed", "waiting", "failed", "superseded", "expired"];
const TURMOIL = [...CALM, "cancelled", "skipped", "retries", "deferrals", "timeouts"];

function expectEachDeliveryEndsOnce(scenario, { board, endings, totals }) {
  const due = dueDeliveries(scenario, board);
  const keyOf = ({ agent, artifactId }) => `${agent} ${artifactId}`;
  // Cancelling also drops what was under embargo, before any filter could have refused it.
  const unfiltered = ({ artifactId, end }) =>
    end === "cancelled" && board.find(({ id }) => id === artifactId).visibility.kind === "after";
  const ended = endings.filter((ending) => due.includes(keyOf(ending)) || !unfiltered(ending));
  expect(ended.map(keyOf).sort()).toEqual(due.sort());

  const drops = endings.filter(({ end }) => !["consumed", "waiting", "failed"].includes(end));
  expect(totals.reduce((sum, { dropped }) => sum + dropped, 0)).toBe(drops.length);
}

function expectOutputsOnlyFromCompletedRuns({ board, endings }) {
  for (const { type, producedBy, parents } of board) {
    const end = type === "WorkflowError" ? "failed" : "consumed";
    for (const artifactId of parents) {
      const agent = type === "WorkflowError" ? expect.any(String) : producedBy;
      expect(endings.filter((ending) => ending.artifactId === artifactId)).toContainEqual({
        agent,
        artifactId,
        end,
      });
    }
  }
}

/** Only what needs other input, in a gate or a batch without a timeout, may outlast `run`. */
function expectRunWaitedForItsWork(scenario, { board, endings, results }) {
  const due = dueDeliveries(scenario, board).map((delivery) => delivery.split(" "));
  for (const { family, endingsSoFar } of results) {
    const ended = endings.slice(0, endingsSoFar);
    for (const [agent, id] of due.filter(([, id]) => family.includes(id))) {
      const { inputs, batch } = specOf(scenario, agent);
      if (inputs.length > 1 || (batch && !batch.timeout)) continue;
      expect(
        ended.filter(({ artifactId }) => artifactId === id).map((each) => each.agent),
      ).toContain(agent);
      const made = board.filter(
        ({ producedBy, parents }) => producedBy === agent && parents.includes(id),
      );
      expect(family).toEqual(expect.arrayContaining(made.map((artifact) => artifact.id)));
    }
    const strangers = board.filter(
      ({ id, parents }) =>
        family.indexOf(id) > 0 && !parents.some((parent) => family.includes(parent)),
    );
    expect(strangers).toEqual([]);
  }
}

function expectNothingForbiddenSeen(scenario, { board, sightings }) {
  const forbidden = sightings.filter(({ agent, n, at }) => {
    const artifact = board.find(({ payload }) => payload.n === n);
    return at < visibleFrom(scenario, board, artifact, agent);
  });
  expect(forbidden).toEqual([]);
}

test.each([
  { store: "memory", turmoil: false, count: 60 },
  { store: "memory", turmoil: true, count: 60 },
  { store: "sqlite", turmoil: false, count: 15 },
  { store: "sqlite", turmoil: true, count: 25 },
])(
  "every delivery ends exactly once and none is forbidden: $store, turmoil $turmoil",
  { timeout: 600_000 },
  async ({ store, turmoil, count }) => {
    const met = new Set();
    const property = fc.asyncProperty(scenarios, async (scenario) => {
      const options = { concurrency: scenario.concurrency, maxAgentIterations: 4 };
      const outcome = await withFlock(store, options, (flock) => perform(flock, scenario, turmoil));
      expectEachDeliveryEndsOnce(scenario, outcome);
      expectOutputsOnlyFromCompletedRuns(outcome);
      expectRunWaitedForItsWork(scenario, outcome);
      expectNothingForbiddenSeen(scenario, outcome);
      for (const { end } of outcome.endings) met.add(end);
      for (const [name, times] of Object.entries(outcome.counters)) if (times > 0) met.add(name);
    });
    await fc.assert(property, { ...cases(count), endOnFailure: true });
    // The cases are worth something only if they reach every kind of ending.
    expect([...met]).toEqual(expect.arrayContaining(turmoil ? TURMOIL : CALM));
  },
);
