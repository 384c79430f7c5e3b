import { guardrail } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import { Done, fail, numbers, Step, setup, Task } from "./setup.js";

function guarded(...guards) {
  const { flock, logs } = setup();
  const handler = vi.fn(({ n }) => (n === 0 ? undefined : { n: n + 1 }));
  const agent = flock
    .agent("adder")
    .consumes(Task)
    .publishes(Done)
    .withUtilities(...guards.map((options) => guardrail(options)))
    .retry({ attempts: 3, backoff: 0 })
    .handle(handler);
  return { flock, logs, handler, add: (n) => flock.invoke(agent, { n }) };
}

describe.each([
  ["input", "the Task input", 0, 51],
  ["output", "the output", 1, 50],
])("on the %s", (side, what, handlerCalls, rewritten) => {
  it("blocks without a retry, into a dead letter", async () => {
    const { flock, handler, add } = guarded({
      name: "size",
      [side]: async ({ n }) => (n > 5 ? { block: "too big" } : undefined),
    });
    await expect(flock.run(Task, { n: 9 })).rejects.toThrow(
      `The guardrail "size" blocked ${what} of agent "adder": too big`,
    );
    expect(await flock.deadLetters()).toMatchObject([
      { attempts: 1, error: { code: "guardrail_blocked" } },
    ]);
    expect([handler.mock.calls.length, await numbers(flock, Done)]).toEqual([handlerCalls, []]);
    expect(await add(1)).toEqual({ n: 2 });
  });

  it("warns and goes on", async () => {
    const { logs, add } = guarded({ [side]: () => ({ warn: "odd" }) });
    expect([await add(1), logs]).toEqual([
      { n: 2 },
      [`warn: adder: A guardrail warns of ${what}: odd`],
    ]);
  });

  it("rewrites, and the next guardrail sees that", async () => {
    const next = vi.fn();
    const { add } = guarded(
      { [side]: next },
      { priority: -1, [side]: () => ({ rewrite: { n: 50 } }) },
    );
    expect([await add(1), next.mock.calls[0][0]]).toEqual([{ n: rewritten }, { n: 50 }]);
  });

  it.each([false, true, null, "block", { block: true }, { warn: "a", block: "b" }])(
    "lets nothing pass on the answer %o",
    async (answer) => {
      await expect(guarded({ [side]: () => answer }).add(1)).rejects.toThrow(
        "must return nothing, or one of",
      );
    },
  );

  it("fails an attempt whose check throws, which may be retried", async () => {
    const check = vi.fn(() => fail());
    await expect(guarded({ [side]: check }).add(1)).rejects.toThrow("boom");
    expect(check).toHaveBeenCalledTimes(3);
  });
});

it("checks each payload of a gate, with its envelope", async () => {
  const { flock } = setup();
  const input = (_payload, _ctx, { type }) => (type === "Step" ? { rewrite: { n: 0 } } : undefined);
  const agent = flock
    .agent("pair")
    .consumes(Task, Step)
    .publishes(Task, Step)
    .withUtilities(guardrail({ input }))
    .handle((both) => both);
  expect(await flock.invoke(agent, [{ n: 1 }, { n: 2 }])).toEqual([{ n: 1 }, { n: 0 }]);
});

it("holds a rewritten output to its schema, and checks no absent output", async () => {
  const { add } = guarded({ output: () => ({ rewrite: { n: "x" } }) });
  await expect(add(1)).rejects.toMatchObject({ code: "invalid_output" });
  expect(await add(0)).toBeUndefined();
});

it.each([{}, { input: /x/ }, { ouput() {} }])("refuses %o", (options) => {
  expect(() => guardrail(options)).toThrow("guardrail()");
});
