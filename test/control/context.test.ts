import { Context } from "flock-agents";
import { describe, expect, it } from "vitest";
import { advance, Done, fakeClock, Note, STORES, Step, setup, Task } from "./setup.js";

const labelOf = ({ payload }) => payload.text ?? payload.n;

/** Runs Task 1 → Step 2 → Done 3 among notes, and returns the context of the agent that reads Done. */
async function contextWith(provider, options = {}) {
  const { flock } = setup(options);
  const context = [];
  flock
    .agent("first")
    .consumes(Task)
    .publishes(Step)
    .handle(() => ({ n: 2 }));
  flock
    .agent("second")
    .consumes(Step)
    .publishes(Done)
    .handle(() => ({ n: 3 }));
  const reader = flock
    .agent("reader")
    .consumes(Done)
    .withEngine({ evaluate: (request) => void context.push(...request.context) });
  if (provider) reader.withContext(provider);
  await flock.publish(Note, { text: "a" }, { tags: ["urgent"] });
  await flock.publish(Note, { text: "b" }, { correlationId: "ours" });
  await flock.publish(Note, { text: "c" }, { tags: ["urgent"] });
  await flock.run(Task, { n: 1 }, { correlationId: "ours" });
  return context.map(labelOf);
}

describe.each(STORES)("on %s", (_, newStore) => {
  it.each([
    ["no provider", undefined, []],
    ["empty()", Context.empty(), []],
    ["board()", Context.board(), ["a", "b", "c", 1, 2]],
    ["correlated()", Context.correlated(), ["b", 1, 2]],
    ["correlated(filter)", Context.correlated({ type: Note }), ["b"]],
    ["lineage()", Context.lineage(), [1, 2]],
    ["lineage({ depth })", Context.lineage({ depth: 1 }), [2]],
    ["recent(3)", Context.recent(3), ["c", 1, 2]],
    ["recent(2, filter)", Context.recent(2, { type: Note }), ["b", "c"]],
    ["filtered() by tag", Context.filtered({ tags: ["urgent"] }), ["a", "c"]],
    ["filtered() by producer", Context.filtered({ producedBy: "first" }), [2]],
    ["filtered() with limit 0", Context.filtered({ limit: 0 }), []],
  ])("%s gives its choice, oldest first and without the inputs", async (_, provider, expected) => {
    expect(await contextWith(provider, { store: newStore() })).toEqual(expected);
  });

  it.each([
    ["board()", Context.board(), [1, 2]],
    ["lineage()", Context.lineage(), [2]],
  ])("keeps the newest of %s within limits.contextArtifacts", async (_, provider, expected) => {
    const limits = { contextArtifacts: expected.length };
    expect(await contextWith(provider, { store: newStore(), limits })).toEqual(expected);
  });
});

it("uses the flock's provider unless the agent has its own", async () => {
  const contextProvider = Context.recent(1);
  expect(await contextWith(undefined, { contextProvider })).toEqual([2]);
  expect(await contextWith(Context.empty(), { contextProvider })).toEqual([]);
});

function reading(provider, options = {}) {
  const { flock } = setup(options);
  const agent = flock
    .agent("reader")
    .consumes(Task)
    .publishes(Note)
    .withContext(provider)
    .handle((_, { context }) => ({ text: context.map(labelOf).join() }));
  return { flock, read: async () => (await flock.invoke(agent, { n: 0 })).text };
}

it("moves timeWindow() with the clock", async () => {
  fakeClock();
  const { flock, read } = reading(Context.timeWindow("10m"));
  await flock.publish(Note, { text: "old" });
  await advance(360_000);
  await flock.publish(Note, { text: "new" });
  expect(await read()).toBe("old,new");
  await advance(360_000);
  expect(await read()).toBe("new");
});

it("keeps the newest that fit in limits.contextBytes, passing over one too large", async () => {
  const { flock, read } = reading(Context.board(), { limits: { contextBytes: 30 } });
  await flock.publishMany(
    Note,
    ["a", "b", "x".repeat(100), "c"].map((text) => ({ text })),
  );
  expect(await read()).toBe("b,c");
});

it.each([
  [() => Context.recent(0), "count of Context.recent()"],
  [() => Context.recent(1, { limit: 2 }), "sets the filter's limit itself"],
  [() => Context.correlated({ correlationId: "x" }), "sets the filter's correlationId itself"],
  [() => Context.timeWindow("soon"), "duration of Context.timeWindow()"],
  [() => Context.filtered({ tag: ["a"] }), 'Did you mean "tags"'],
  [() => Context.filtered(), "object of options"],
  [() => Context.lineage({ depth: 0 }), "depth"],
  [() => setup({ contextProvider: Context.board }), "select(request)"],
])("refuses a mistake at the call (%#)", (make, message) => {
  expect(make).toThrow(message);
});
