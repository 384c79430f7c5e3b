import { Context, cache, guardrail, Visibility } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import {
  advance,
  Data,
  Done,
  fail,
  fakeClock,
  latch,
  Note,
  never,
  numbers,
  STORES,
  setup,
  Task,
  turns,
} from "./setup.js";

/** An agent that answers with the number of times it has really run. */
function counting(component = cache(), { flock } = setup(), name = "counter", rules = {}) {
  let calls = 0;
  const agent = flock
    .agent(name)
    .consumes(Data)
    .publishes(Done, rules)
    .withUtilities(component)
    .handle(() => ({ n: ++calls }));
  const invoke = async (...values) => {
    const answers = [];
    for (const value of values) answers.push((await flock.invoke(agent, { value })).n);
    return answers;
  };
  const run = async (value, options = {}) =>
    (await flock.run(Data, { value }, { throwOnError: false, ...options })).get(Done)[0]?.n;
  return { flock, agent, invoke, run };
}

it("tells apart all kinds of payload, and knows each again", async () => {
  const values = () => [
    ...[
      undefined,
      null,
      "null",
      true,
      "true",
      0,
      -0,
      "0",
      0n,
      NaN,
      Infinity,
      "",
      "\ud800",
      "\ud801",
    ],
    ...[
      new Date(0),
      new Date(0).toISOString(),
      new URL("https://a.example/"),
      "https://a.example/",
    ],
    ...[[], {}, new Map(), new Set(), [1], new Set([1]), [["a", 1]], new Map([["a", 1]]), { a: 1 }],
    ...[{ a: undefined }, ["a", "b"], ["ab"], [["a"], "b"], [["a", "b"]]],
    ...[new Uint8Array([1]), new Int8Array([1]), new Uint8Array([2]), { 0: 1 }],
  ];
  const { invoke } = counting();
  const expected = values().map((_, index) => index + 1);
  expect(await invoke(...values())).toEqual(expected);
  expect(await invoke(...values())).toEqual(expected);
  expect(new Set(await invoke({ a: 1, b: 2 }, { b: 2, a: 1 })).size).toBe(1);
});

it("serves an output until its ttl after it was made", async () => {
  fakeClock();
  const { invoke } = counting(cache({ ttl: "1m" }));
  await invoke("a");
  await advance(59_999);
  expect([await invoke("a"), vi.getTimerCount()]).toEqual([[1], 0]);
  await advance(1);
  expect(await invoke("a")).toEqual([2]);
});

it.each([{ maxEntries: 2 }, { maxBytes: 40 }])(
  "drops the least recently used past %o",
  async (options) => {
    expect(await counting(cache(options)).invoke("a", "b", "a", "c", "a", "b")).toEqual([
      1, 2, 1, 3, 1, 4,
    ]);
  },
);

it("takes a key of the user's, where undefined means no caching", async () => {
  const { invoke, run } = counting(cache({ key: ({ value }) => value?.toLowerCase() }));
  expect(await invoke("a", "A", undefined, undefined)).toEqual([1, 1, 2, 3]);
  expect(await run("a", { visibility: Visibility.private(["counter"]) })).toBe(4);
});

describe.each(STORES)("on %s", (_, newStore) => {
  const stored = () => setup({ store: newStore() });

  it("publishes a hit in its own workflow, and shares entries with invoke()", async () => {
    const { run, invoke } = counting(cache(), stored());
    expect([await run("a"), await run("a"), await invoke("a", "b"), await run("b")]).toEqual([
      1,
      1,
      [1, 2],
      2,
    ]);
  });

  it("keeps visibilities apart", async () => {
    const { agent, run } = counting(cache(), stored());
    agent.identity({ tenantId: "t", labels: ["x", "y"] });
    const visibilities = [
      Visibility.tenant("t"),
      Visibility.labelled(["x"]),
      Visibility.labelled(["y"]),
      Visibility.public(),
    ];
    const answers = [];
    for (const visibility of [...visibilities, ...visibilities])
      answers.push(await run("a", { visibility }));
    expect(answers).toEqual([1, 2, 3, 4, 1, 2, 3, 4]);
  });

  it("keeps nothing of a run that fails after its handler", async () => {
    const { run, invoke } = counting(cache(), stored(), "counter", {
      validate: ({ n }) => n % 2 === 0,
    });
    expect([await run("a"), await run("a"), await run("a")]).toEqual([undefined, 2, 2]);
    await expect(invoke("b")).rejects.toMatchObject({ code: "invalid_output" });
    expect(await invoke("b", "b")).toEqual([4, 4]);
  });

  it("keeps nothing of a cancelled run", async () => {
    const { flock, agent, run } = counting(cache(), stored());
    const entered = latch();
    agent.withUtilities({
      onPostEvaluate: ({ n }) => (n === 1 ? (entered.open() ?? never()) : undefined),
    });
    const { correlationId } = await flock.publish(Data, { value: "a" });
    await entered.opened;
    await flock.cancel(correlationId);
    expect(await run("a")).toBe(2);
  });
});

it("keeps agents apart, and forgets one that is removed", async () => {
  const [shared, made] = [cache(), setup()];
  expect(await counting(shared, made, "one").invoke("x", "a")).toEqual([1, 2]);
  expect(await counting(shared, made, "two").invoke("a")).toEqual([1]);
  await made.flock.removeAgent("one");
  expect(await counting(shared, made, "one").invoke("a")).toEqual([1]);
  await expect(counting(shared, setup(), "two").invoke("a")).rejects.toThrow("once for each flock");
});

it("serves an agent that replaces a running one nothing of the old one's", async () => {
  const [shared, made] = [cache(), setup()];
  const [entered, finish] = [latch(), latch()];
  counting(shared, made).agent.handle(
    () => entered.open() ?? finish.opened.then(() => ({ n: 99 })),
  );
  await made.flock.publish(Data, { value: "a" });
  await entered.opened;
  await made.flock.removeAgent("counter");
  const { run } = counting(shared, made);
  const first = run("a");
  await turns();
  finish.open();
  expect([await first, await run("a")]).toEqual([1, 1]);
});

it("misses when the context has changed", async () => {
  const { flock, agent, invoke } = counting();
  agent.withContext(Context.filtered({ type: Note }));
  expect(await invoke("a", "a")).toEqual([1, 1]);
  await flock.publish(Note, { text: "news" });
  expect(await invoke("a", "a")).toEqual([2, 2]);
});

it("puts a hit through the guardrails once, like a fresh output", async () => {
  const { agent, invoke } = counting();
  let allowed = true;
  agent.withUtilities(
    guardrail({
      input: () => (allowed ? undefined : { block: "no" }),
      output: ({ n }) => ({ rewrite: { n: n * 10 } }),
    }),
  );
  expect(await invoke("a", "a")).toEqual([10, 10]);
  allowed = false;
  await expect(invoke("a")).rejects.toMatchObject({ code: "guardrail_blocked" });
});

it("drops an entry that fails a later run, so that the retry is fresh", async () => {
  const { agent, invoke } = counting();
  await invoke("a");
  agent
    .retry({ attempts: 2, backoff: 0 })
    .withUtilities({ onPostEvaluate: ({ n }) => (n === 1 ? fail() : undefined) });
  expect(await invoke("a")).toEqual([2]);
});

it("leaves a timer's runs alone", async () => {
  fakeClock();
  const { flock, agent } = counting();
  agent.schedule({ every: 1000 });
  await flock.start();
  await advance(2000);
  expect(await numbers(flock, Done)).toEqual([1, 2, 3]);
});

it.each([{ ttl: 0 }, { maxEntries: 0 }, { key: "id" }, { size: 1 }])("refuses %o", (options) => {
  expect(() => cache(options)).toThrow("cache()");
});

it("keeps a stand-in engine's output from real runs, and theirs from it", async () => {
  const { flock } = setup();
  const agent = flock
    .agent("worker")
    .consumes(Task)
    .publishes(Done)
    .withUtilities(cache())
    .handle((task) => task);
  const standIn = () => flock.invoke(agent, { n: 1 }, { engine: { evaluate: () => ({ n: 99 }) } });
  expect(await standIn()).toEqual({ n: 99 });
  expect((await flock.run(Task, { n: 1 })).get(Done)).toEqual([{ n: 1 }]);
  expect(await standIn()).toEqual({ n: 99 });
});
