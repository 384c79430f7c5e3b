import { expect, it } from "vitest";
import { Done, fail, latch, numbers, Step, setup, Task } from "./setup.js";

/** An agent whose candidates return what `makers` do, scored by `score`. */
function contest(makers, score = ({ n }) => n, rules = {}) {
  const { flock } = setup();
  let next = 0;
  const agent = flock
    .agent("writer")
    .consumes(Task)
    .publishes(Done, rules)
    .bestOf(makers.length, score)
    .handle((_, ctx) => makers[next++ % makers.length](ctx));
  return { flock, agent, best: () => flock.invoke(agent, { n: 0 }) };
}
const giving = (...values) => values.map((n) => () => ({ n }));

it("publishes the highest score alone, as one run", async () => {
  const result = await contest(giving(2, 9, 4)).flock.run(Task, { n: 0 });
  expect([result.runs, result.get(Done)]).toEqual([1, [{ n: 9 }]]);
});

it("takes async and negative scores, and the first of equals", async () => {
  expect(await contest(giving(5, -1, 1), async ({ n }) => -Math.abs(n)).best()).toEqual({ n: -1 });
});

it("runs the candidates at once", async () => {
  const second = latch();
  const makers = [() => second.opened.then(() => ({ n: 2 })), () => second.open() ?? { n: 1 }];
  expect(await contest(makers).best()).toEqual({ n: 2 });
});

it("passes over candidates that throw, are invalid, are refused, are empty or cannot be scored", async () => {
  const makers = [() => fail(), () => undefined, ...giving("9", 8, 7, 6, 1)];
  const score = ({ n }) => (n === 7 ? fail() : n === 6 ? NaN : n);
  expect(await contest(makers, score, { validate: ({ n }) => n !== 8 }).best()).toEqual({ n: 1 });
});

it("fails with the first error when all fail", async () => {
  await expect(contest([() => fail("one"), () => fail("two")]).best()).rejects.toThrow("one");
});

it("keeps the winner's memory and instructions alone", async () => {
  const maker = (n) => (ctx) => {
    ctx.memory.workflow.append("by", n);
    ctx.instruct("follower", { n });
    return { n };
  };
  const { flock } = contest([1, 3, 2].map(maker));
  const remembered = [];
  flock
    .agent("follower")
    .consumes(Step)
    .handle(async (_, { memory }) => void remembered.push(await memory.workflow.get("by")));
  await flock.run(Task, { n: 0 });
  expect([await numbers(flock, Step), remembered]).toEqual([[3], [[3]]]);
});

it("numbers an engine's candidates, and calls the hooks once", async () => {
  const { agent, best } = contest(giving(0, 0, 0));
  const outputs = [];
  agent
    .withEngine({ evaluate: ({ candidate }) => ({ n: candidate }) })
    .withUtilities({ onPostEvaluate: (output) => void outputs.push(output) });
  await best();
  expect(outputs).toEqual([{ n: 2 }]);
});
