import { cache, rateLimit } from "flock-agents";
import { expect, it, vi } from "vitest";
import { advance, codes, fail, fakeClock, Step, settle, setup, Task, tasks } from "./setup.js";

/** A limited agent, and `n@time` for each call of its handler. */
function limited(limit, options = {}) {
  fakeClock();
  const { flock } = setup(options);
  const zero = Date.now();
  const starts = [];
  const note = ({ n }) => void starts.push(`${n}@${Date.now() - zero}`);
  const component = rateLimit(limit);
  const agent = flock.agent("caller").consumes(Task).withUtilities(component).handle(note);
  return { flock, agent, starts, note, component };
}

it("lets no more start in any stretch of time than it says, in order of arrival", async () => {
  const { flock, starts } = limited({ runs: 2, per: "1s" });
  await flock.publish(Task, { n: 9 });
  await advance(900);
  await flock.publishMany(Task, tasks(4));
  await advance(5000);
  expect(starts).toEqual(["9@0", "0@900", "1@1000", "2@1900", "3@2000"]);
  expect(vi.getTimerCount()).toBe(0);
});

it("is shared by the agents that are given it, and holds under invoke()", async () => {
  const { flock, starts, note, component } = limited({ runs: 1, per: 1000 });
  const other = flock.agent("other").consumes(Step).withUtilities(component).handle(note);
  await flock.run(Task, { n: 1 });
  const invoked = flock.invoke(other, { n: 2 });
  await advance(1000);
  await invoked;
  expect(starts).toEqual(["1@0", "2@1000"]);
});

it("counts each attempt, and no cache hit", async () => {
  const { flock, agent, starts, note } = limited({ runs: 1, per: 1000 });
  agent
    .withUtilities(cache())
    .retry({ attempts: 2, backoff: 1 })
    .handle((task, { attempt }) => note(task) ?? (attempt === 1 ? fail() : undefined));
  await flock.publish(Task, { n: 1 });
  await advance(1000);
  expect((await flock.run(Task, { n: 1 })).status).toBe("completed");
  expect(starts).toEqual(["1@0", "1@1000"]);
});

it("gives a cancelled run's turn to the next, and keeps no timer for an empty line", async () => {
  const { flock, starts } = limited({ runs: 1, per: 1000 });
  const published = [];
  for (const task of tasks(4)) published.push(await flock.publish(Task, task));
  await advance(10);
  await flock.cancel(published[1].correlationId);
  await advance(990);
  await flock.cancel(published[3].correlationId);
  expect([starts, vi.getTimerCount()]).toEqual([["0@0", "2@1000"], 0]);
});

it.each([
  [Infinity, ["timeout", "timeout"]],
  [1, []],
])("counts the wait against .timeout(), with maxConcurrency(%d)", async (limit, expected) => {
  const { flock, agent } = limited({ runs: 1, per: 1000 });
  agent.timeout(1500).maxConcurrency(limit);
  await flock.publishMany(Task, tasks(4));
  await advance(5000);
  expect(codes(await settle(flock))).toEqual(expected);
});

it("leaves slots to other agents under maxConcurrency", async () => {
  const { flock, agent, starts, note } = limited({ runs: 1, per: "1h" }, { concurrency: 2 });
  agent.maxConcurrency(1);
  flock.agent("other").consumes(Step).handle(note);
  await flock.publishMany(Task, tasks(5));
  await flock.run(Step, { n: 9 });
  expect(starts).toEqual(["0@0", "9@0"]);
});

it.each([undefined, { runs: 0, per: 1 }, { runs: 1 }, { runs: 1, per: 1, burst: 2 }])(
  "refuses %o",
  (options) => {
    expect(() => rateLimit(options)).toThrow("rateLimit()");
  },
);
