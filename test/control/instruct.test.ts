import { Context, Visibility } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import {
  codes,
  Done,
  fail,
  Note,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
} from "./setup.js";

describe.each(STORES)("on %s", (_, newStore) => {
  function planning(plan, options = {}) {
    const { flock } = setup({ store: newStore(), ...options });
    flock
      .agent("planner")
      .consumes(Task)
      .handle((task, ctx) => void plan(ctx.instruct, task));
    const handler = vi.fn((step) => step);
    const worker = flock.agent("worker").consumes(Step).publishes(Done).handle(handler);
    return { flock, worker, handler };
  }

  it("queues the named agent alone, in the planner's workflow", async () => {
    const { flock, handler } = planning((instruct) =>
      tasks(2).map((step) => instruct("worker", step)),
    );
    flock
      .agent("bystander")
      .consumes(Step)
      .handle(() => fail());
    const result = await flock.run(Task, { n: 1 });
    expect([result.runs, result.get(Done)]).toEqual([3, tasks(2)]);
    expect(handler.mock.calls[0][1]).toMatchObject({
      correlationId: result.correlationId,
      trigger: { type: "invoke", by: "planner" },
    });
  });

  it("takes the input in the handler's shape", async () => {
    const { flock } = planning((instruct) => instruct("joiner", [{ n: 2 }, { text: "abc" }]));
    flock
      .agent("joiner")
      .consumes(Step, Note)
      .publishes(Done)
      .handle(([{ n }, { text }]) => ({ n: n + text.length }));
    expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 5 }]);
  });

  it.each([
    ["throws afterwards", () => fail(), "boom"],
    ["names no agent", (instruct) => instruct("wroker", { n: 1 }), 'Did you mean "worker"'],
    ["gives a bad input", (instruct) => instruct("worker", { n: "1" }), "Invalid Step input"],
    [
      "names one that opted out",
      (instruct) => instruct("recluse", undefined),
      "takes no instructions",
    ],
  ])("queues nothing for a planner that %s", async (_, next, message) => {
    const { flock, handler } = planning(
      (instruct) => instruct("worker", { n: 1 }) ?? next(instruct),
    );
    flock
      .agent("recluse")
      .acceptInstructions(false)
      .handle(() => {});
    await expect(flock.run(Task, { n: 1 })).rejects.toThrow(message);
    expect(handler).not.toHaveBeenCalled();
  });

  it("trips the breaker on a loop of instructions", async () => {
    const { flock, worker } = planning((instruct, task) => instruct("worker", task), {
      maxAgentIterations: 5,
    });
    worker.handle((step, { instruct }) => instruct("planner", step) ?? step);
    await flock.publish(Task, { n: 1 });
    expect(codes(await settle(flock))).toEqual(["circuit_breaker"]);
    expect(await numbers(flock, Done)).toHaveLength(5);
  });

  it("keeps the instruction from other agents", async () => {
    const { flock } = planning((instruct, task) => instruct("worker", task));
    const seen = [];
    flock
      .agent("reader")
      .consumes(Done)
      .withContext(Context.board())
      .handle(async (_, ctx) => void seen.push(...ctx.context, ...(await ctx.getArtifacts(Step))));
    await flock.run(Task, { n: 1 }, { visibility: Visibility.private(["planner"]) });
    expect(seen).toEqual([]);
  });
});
