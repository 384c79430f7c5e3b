import { Flock, FlockError, flockType, MemoryStore, tool, Visibility } from "flock-agents";
import { afterEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { z as z3 } from "zod/v3";

const Ask = flockType("Ask", z.object({ text: z.string() }));
const Reply = flockType("Reply", z.object({ text: z.string() }));
const ask = { text: "hello" };
const echo = (flock) =>
  flock
    .agent("echo")
    .consumes(Ask)
    .publishes(Reply)
    .handle((input) => input);

afterEach(() => vi.unstubAllEnvs());

/** What a newcomer is likely to get wrong, and the words that must point to the fix. */
const MISTAKES = [
  ["a forgotten await on a payload", (f) => f.publish(Ask, Promise.resolve(ask)), /await it first/],
  [
    "a forgotten await on a field",
    (f) => f.publish(Ask, { text: Promise.resolve("") }),
    /text: .*await/,
  ],
  [
    "a forgotten await on an artifact",
    (f) => f.publish(Reply, ask, { replyTo: f.publish(Ask, ask) }),
    /is an await missing/,
  ],
  [
    "a forgotten await before an id",
    (f) => f.explain(f.publish(Ask, ask).id),
    /is an await missing/,
  ],
  [
    "a forgotten publishes",
    (f) => f.invoke(f.agent("a").consumes(Ask), ask),
    /Add \.publishes\(Type\) or \.handle/,
  ],
  [
    "a forgotten consumes",
    (f) => f.invoke(f.agent("a").publishes(Reply), ask),
    /add \.consumes\(Type\)/,
  ],
  [
    "type and payload swapped",
    (f) => f.publish(ask, Ask),
    /takes a type made by flockType\(\) first/,
  ],
  ["name and schema swapped", () => flockType(z.string(), "Name"), /takes the name first/],
  ["model and options swapped", () => new Flock({}, "openai/gpt-4.1"), /takes the model first/],
  ["agent and input swapped", (f) => f.invoke(ask, echo(f)), /Pass what flock\.agent\(\) returned/],
  [
    "the arguments of bestOf swapped",
    (f) => echo(f).bestOf(() => 1, 3),
    /count of bestOf\(\) must be a whole number/,
  ],
  ["a misspelt option", () => new Flock({ concurency: 4 }), /Did you mean "concurrency"/],
  [
    "a Python option name",
    (f) => f.agent("a").publishes(Reply, { fan_out: 2 }),
    /Agent "a".*Did you mean "fanOut"/,
  ],
  ["a misspelt event", (f) => f.on("run:complete", () => {}), /Did you mean "run:completed"/],
  [
    "a misspelt hook",
    (f) => echo(f).withUtilities({ onPreEvalute() {} }),
    /Did you mean "onPreEvaluate"/,
  ],
  ["a misspelt provider", () => new Flock("opnai/gpt-4.1"), /Did you mean "openai"/],
  ["a model id without its provider", () => new Flock("gpt-4.1"), /openai\/gpt-4\.1/],
  [
    "a model id as an engine",
    (f) => f.agent("a").withEngine("openai/gpt-4.1"),
    /For a model id use model/,
  ],
  [
    "a missing key",
    (f) => f.invoke(f.agent("a").consumes(Ask).publishes(Reply), ask),
    /OPENAI_API_KEY/,
  ],
  ["a zod 3 schema", () => flockType("Old", z3.string()), /npm install zod@4/],
  [
    "a zod 3 schema in a tool",
    () => tool({ name: "t", description: "", input: z3.string(), execute() {} }),
    /npm install zod@4/,
  ],
  [
    "a shape in place of a schema",
    () => flockType("Shape", { text: z.string() }),
    /such as z\.object/,
  ],
  ["a bare schema in place of a type", (f) => f.agent("a").consumes(z.string()), /Name it first/],
  ["types in an array", (f) => f.agent("a").consumes([Ask, Reply]), /one by one/],
  [
    "one name for two types",
    (f) => echo(f) && f.publish(flockType("Ask", z.string()), ""),
    /Declare it once and import it/,
  ],
  ["one name for two agents", (f) => echo(f) && echo(f), /a name of its own/],
  ["a duration in words", (f) => echo(f).timeout("5 minutes"), /such as "250ms", "30s", "5m"/],
  [
    "a number for batch",
    (f) => f.agent("a").consumes(Ask, { batch: 10 }),
    /object of options \(size, timeout, by\)/,
  ],
  ["a number for retry", (f) => echo(f).retry(3), /object of options \(attempts, backoff\)/],
  ["one tag without its list", (f) => f.publish(Ask, ask, { tags: "urgent" }), /such as \["a"\]/],
  [
    "a visibility by its name",
    (f) => f.publish(Ask, ask, { visibility: "private" }),
    /Use Visibility\.public\(\)/,
  ],
  [
    "a visibility that was not called",
    (f) => f.publish(Ask, ask, { visibility: Visibility.public }),
    /Use Visibility\.public\(\)/,
  ],
  [
    "a store class in place of a store",
    () => new Flock({ store: MemoryStore }),
    /new MemoryStore\(\)/,
  ],
  [
    "an async predicate",
    (f) => f.agent("a").consumes(Ask, { where: async () => true }) && f.run(Ask, ask),
    /must be synchronous/,
  ],
  [
    "one output for two types",
    (f) => f.invoke(echo(f).publishes(Ask), ask),
    /expected the array \[Reply, Ask\]/,
  ],
  [
    "one input for a gate",
    (f) => f.invoke(f.agent("a").consumes(Ask, Reply), ask),
    /expected \[Ask, Reply\]/,
  ],
  [
    "runUntilIdle in a handler",
    (f) =>
      f
        .agent("a")
        .consumes(Ask)
        .handle(() => f.runUntilIdle()) && f.run(Ask, ask),
    /Call it from outside/,
  ],
  ["use after close", (f) => f.close().then(() => f.publish(Ask, ask)), /Make a new Flock/],
];

test.each(MISTAKES)("%s", async (_, mistake, fix) => {
  for (const name of ["OPENAI_API_KEY", "OPENAI_BASE_URL", "DEFAULT_MODEL"])
    vi.stubEnv(name, undefined);
  const error = await (async () => mistake(new Flock()))().then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(FlockError);
  expect(error.message).toMatch(fix);
});

test("a handler that returns an object but publishes nothing is warned of, once", async () => {
  const warn = vi.fn();
  const flock = new Flock({ logger: { ...console, warn } });
  flock
    .agent("a")
    .consumes(Ask)
    .handle((input) => input);
  await flock.publishMany(Ask, [ask, ask]);
  await flock.runUntilIdle();
  expect(warn.mock.calls).toEqual([[expect.stringContaining("Add .publishes(Type)")]]);
});
