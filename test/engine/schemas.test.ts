import { flockType, media } from "flock-agents";
import { describe, expect, it, vi } from "vitest";
import { z } from "zod";
import * as mini from "zod/mini";
import { Answer, APIS, failure, Question, setup } from "./setup.js";

const withSchema = (api, schema, script, settings = {}) =>
  setup(api, script, { type: flockType("Out", schema), settings });

describe("what a provider cannot enforce", () => {
  const Bounded = z.object({
    stars: z.int().min(1).max(5).describe("How good it is"),
    title: z.string().max(20),
    link: z.url(),
    even: z.int().refine((n) => n % 2 === 0, "must be even"),
    size: z.number().default(3),
  });
  const valid = { stars: 4, title: "a", link: "https://example.com", even: 2, size: 1 };

  it("is put in words for OpenAI", async () => {
    const { ask, requests } = await withSchema("responses", Bounded, [{ answer: valid }]);
    await ask();
    expect(requests[0].schema.properties).toEqual({
      stars: { description: "How good it is", type: "integer", minimum: 1, maximum: 5 },
      title: { description: "At most 20 characters.", type: "string" },
      link: { description: "Format: uri.", type: "string" },
      even: { description: 'Checked afterwards: "must be even".', type: "integer" },
      size: { description: "Default: 3.", anyOf: [{ type: "number" }, { type: "null" }] },
    });
  });

  it("is put in words for Anthropic, and checked here", async () => {
    const script = [{ answer: { ...valid, stars: 9 } }, { answer: valid }];
    const { ask, requests } = await withSchema("messages", Bounded, script);
    expect(await ask()).toEqual(valid);
    expect(requests[0].schema.properties.stars.description).toBe(
      "How good it is. At least 1. At most 5.",
    );
    expect(requests[0].schema.required).not.toContain("size");
    expect(JSON.stringify(requests[1].conversation.at(-1))).toContain("stars: Too big");
  });
});

it("shows the model an example in full", async () => {
  const example = "A long example. ".repeat(10);
  const schema = z.object({ v: z.string().meta({ examples: [example] }) });
  const { ask, requests } = await withSchema("responses", schema, [{ answer: { v: "" } }]);
  await ask();
  expect(requests[0].schema.properties.v.description).toContain(example);
});

it("runs a transform once and leaves the schema as it was", async () => {
  const shout = vi.fn((text) => `${text.toUpperCase()}!`);
  const schema = z.object({ v: z.union([z.number(), z.string().transform(shout)]) });
  const { ask } = await withSchema("responses", schema, [{ answer: { v: "hi" } }]);
  expect(await ask()).toEqual({ v: "HI!" });
  expect(shout).toHaveBeenCalledTimes(1);
  expect(schema.parse({ v: "a" })).toEqual({ v: "A!" });
});

it("compiles once for all of an agent's runs", async () => {
  const reads = vi.fn(() => "must be small");
  const schema = z.object({ n: z.number().refine((n) => n < 9, { error: () => reads() }) });
  const { ask } = await withSchema("responses", schema, [{ answer: { n: 1 } }]);
  await ask();
  expect(reads).toHaveBeenCalled();
  reads.mockClear();
  await Promise.all([ask(), ask()]);
  expect(reads).not.toHaveBeenCalled();
});

it("takes zod/mini schemas", async () => {
  const schema = mini.object({ n: mini.optional(mini.int().check(mini.minimum(2))) });
  const { ask, requests } = await withSchema("responses", schema, [{ answer: { n: null } }]);
  expect(await ask()).toStrictEqual({});
  expect(requests[0].schema.properties.n.anyOf[0]).toEqual({ type: "integer", minimum: 2 });
});

const endless = () => z.lazy(() => z.object({ next: endless().optional() }));
const Itself = z.lazy(() => z.union([z.string(), Itself]));

it.each([
  ["Out.items[].run", z.object({ items: z.array(z.object({ run: z.function() })) })],
  ["Out.id", z.object({ id: z.symbol() })],
  ["Out.bytes", z.object({ bytes: z.instanceof(Uint8Array) })],
  ["Out.photo", z.object({ photo: media.image() })],
  ["Out.byName.*", z.object({ byName: z.record(z.string(), z.custom()) })],
  ["Out.gone", z.object({ gone: z.never() })],
  ["Out.next.next", endless()],
  ["Out.loop", z.object({ loop: Itself })],
])("fails before any request, naming %s", async (path, schema) => {
  const { ask, requests } = await withSchema("responses", schema, [{ answer: {} }]);
  const error = await failure(ask());
  expect(error).toMatchObject({ code: "unsupported_schema", retryable: false });
  expect(error.message).toContain(path);
  expect(requests).toEqual([]);
});

it.each([[endless()], [Itself]])(
  "takes an input whose schema it cannot describe (%#)",
  async (v) => {
    const { flock } = await setup("chat", [{ answer: { n: 1 } }]);
    const In = flockType("In", z.object({ v: z.array(v) }));
    const agent = flock.agent("reader").consumes(In).publishes(Answer);
    expect(await flock.invoke(agent, { v: [] })).toEqual({ n: 1 });
  },
);

it("says why a schema does not fit when strict mode is demanded", async () => {
  const schema = z.object({ v: z.any() });
  const { ask } = await withSchema("responses", schema, [{}], { outputMode: "strict" });
  await expect(ask()).rejects.toThrow(/does not fit the strict mode.*z\.any\(\)/);
});

it("writes a schema whose parts are shared many times over in little space", async () => {
  let schema = z.object({ leaf: z.string() });
  for (let level = 0; level < 30; level++)
    schema = z.object({ a: schema.optional(), b: schema.optional() });
  const { ask, requests } = await withSchema("responses", schema, [{ answer: { a: {} } }]);
  expect(await ask()).toEqual({ a: {} });
  expect(JSON.stringify(requests[0].body).length).toBeLessThan(300_000);
});

it.each(["next Tuesday", "2030-02-30", "12"])("does not guess at the date %j", async (v) => {
  const { ask } = await withSchema("chat", z.object({ v: z.date() }), [{ answer: { v } }]);
  await expect(ask()).rejects.toMatchObject({ code: "model_invalid_reply" });
});

it("keeps a record's __proto__ key as data", async () => {
  const answer = { v: [{ key: "__proto__", value: 1 }] };
  const { ask } = await withSchema("responses", z.object({ v: z.record(z.string(), z.int()) }), [
    { answer },
  ]);
  expect(Object.entries((await ask()).v)).toEqual([["__proto__", 1]]);
});

describe.each(APIS)("several outputs on %s", (api) => {
  const Idea = flockType("Idea", z.object({ title: z.string() }), {
    description: "One fresh idea",
  });

  it("come from one call, with their counts", async () => {
    const good = { Answer: { n: 1 }, Idea: [{ title: "a" }, { title: "b" }] };
    const script = [{ answer: { ...good, Idea: [{ title: "a" }] } }, { answer: good }];
    const { agent, ask, requests } = await setup(api, script);
    agent.publishes(Idea, { fanOut: { min: 2, max: 3 } });
    expect(await ask()).toEqual([good.Answer, good.Idea]);
    expect(requests[0].system).toContain("Produce one Answer and 2 to 3 of Idea.");
    expect(requests[0].schema.properties.Idea.items.description).toBe("One fresh idea");
    expect(JSON.stringify(requests[1].conversation.at(-1))).toContain("Idea");
  });

  it("are repaired all at once, each fault with its place", async () => {
    const answer = { Answer: { n: "x" }, Idea: [{ title: 1 }, { title: "b" }, {}] };
    const { agent, ask } = await setup(api, [{ answer }], { settings: { maxRepairs: 0 } });
    agent.publishes(Idea, { fanOut: 3 });
    const { issues } = await failure(ask());
    expect(issues.map(({ path }) => path)).toEqual(["Answer.n", "Idea[0].title", "Idea[2].title"]);
  });

  it("are not taken for nothing when the model leaves them out", async () => {
    const { flock } = await setup(api, [{ answer: { items: null } }]);
    const agent = flock.agent("many").consumes(Question).publishes(Answer, { fanOut: 2 });
    await expect(flock.invoke(agent, { text: "" })).rejects.toThrow("items: this key is required");
  });
});
