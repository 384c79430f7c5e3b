import { inspect } from "node:util";
import { flockType } from "flock-agents";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { APIS, failure, KEY, makeTool, Question, refuse, setup } from "./setup.js";

const ONE = { answer: { n: 1 } };
const withBody = (status, body) => ({ status, raw: JSON.stringify(body) });
const foreignTool = (jsonSchema, execute) => ({
  name: "search",
  description: "Searches.",
  input: { jsonSchema },
  execute,
});

describe("a cause inside a gateway's error", () => {
  const host = (message) => ({ error: { type: "invalid_request_error", message } });
  const wrap = (status, more) => withBody(status, { error: { message: "Host failed", ...more } });

  it.each([
    ["JSON text", (said) => wrap(400, { metadata: { raw: JSON.stringify(host(said)) } })],
    ["plain text", (said) => wrap(400, { metadata: { raw: said } })],
    ["a list", (said) => wrap(400, { metadata: { raw: JSON.stringify([host(said)]) } })],
    ["an inner error", (said) => wrap(400, { innererror: { message: said } })],
    ["the message itself", (said) => wrap(400, { message: JSON.stringify(host(said)) })],
    ["a 502", (said) => wrap(502, { metadata: { raw: host(said) } })],
    ["a 200", (said) => wrap(200, { code: 502, metadata: { raw: host(said) } })],
  ])("is shown and drives the step-down when it comes as %s", async (_, turn) => {
    const { ask, requests } = await setup("chat", ({ schema }) =>
      turn(schema ? "No json_schema here" : `The image is too small for ${KEY}`),
    );
    const error = await failure(ask());
    expect(error.message).toContain("The image is too small for [redacted]");
    expect(inspect(error, { depth: 20 })).not.toContain(KEY);
    expect(requests.map(({ schema }) => !!schema)).toEqual([true, false]);
  });

  it("is a wrong key where xAI says so with a 400", async () => {
    const body = { code: "invalid-argument", error: "Incorrect API key provided: ab***yz." };
    const { ask, requests } = await setup("chat", [withBody(400, body)]);
    expect(await failure(ask())).toMatchObject({ reason: "key", status: 400 });
    expect(requests).toHaveLength(1);
  });
});

it.each([
  [{ "retry-after": "7", "retry-after-ms": "0" }, 7000],
  [{ "retry-after": "7", "retry-after-ms": "6500" }, 6500],
  [{ "retry-after": "0" }, undefined],
])("takes the wait from %j", async (headers, retryAfter) => {
  const { ask } = await setup("chat", [{ status: 429, headers }], { settings: { maxRetries: 0 } });
  expect(await failure(ask())).toMatchObject({ retryAfter });
});

describe("what the library chose steps down", () => {
  it.each([
    ["messages", "tools.0.custom: This regex cannot be compiled."],
    ["responses", "Invalid schema for function 'code': bad pattern."],
  ])("strict tools on %s after %j, with the answer still strict", async (api, message) => {
    const { agent, ask, requests } = await setup(api, ({ tools }) =>
      tools[0].strict ? refuse(message) : ONE,
    );
    agent.withTools(makeTool("code", () => "", z.object({ code: z.string().regex(/^a{1,900}$/) })));
    await ask();
    await ask();
    expect(requests.map(({ tools, schema }) => [!!tools[0].strict, !!schema])).toEqual([
      [true, true],
      [false, true],
      [false, true],
    ]);
  });

  it.each(APIS)("the mode on %s, in words that name nothing", async (api) => {
    const { ask, requests } = await setup(api, ({ schema }) => (schema ? refuse("Nein.") : ONE));
    expect(await ask()).toEqual({ n: 1 });
    expect(requests).toHaveLength(2);
  });

  it("to the end, and then forgets the steps that did not help", async () => {
    let isBroken = true;
    const { ask, requests } = await setup("chat", () => (isBroken ? refuse("Nein.") : ONE));
    await expect(ask()).rejects.toThrow("Nein.");
    expect(requests.map(({ body }) => body.stream)).toEqual([true, true, true, true, false, false]);
    isBroken = false;
    await ask();
    expect(requests.at(-1).schema).toBeDefined();
  });

  it.each([
    "messages.0.content: not a list",
    "The model `x` does not exist",
    "Bad seed",
    "Unknown model: there is no model called x",
    "The input token count (1200000) exceeds the maximum number of tokens allowed (1048576).",
    "This model's maximum prompt length is 131072 but the request contains 140000 tokens.",
    "Your messages and tools take 9000 tokens, more than the model holds.",
    "Your request exceeded model token limit: 8192",
    "Range of input length should be [1, 30720]",
  ])("but not after %j, which is about something else", async (message) => {
    const settings = { extraBody: { seed: -1 } };
    const { ask, requests } = await setup("chat", [refuse(message)], { settings });
    await expect(ask()).rejects.toThrow(message);
    expect(requests).toHaveLength(1);
  });

  it.each(["Unsupported keyword at properties.location", "The response_format is too long."])(
    "the mode after %j",
    async (message) => {
      const { ask } = await setup("chat", ({ schema }) => (schema ? refuse(message) : ONE));
      expect(await ask()).toEqual({ n: 1 });
    },
  );

  it.each([
    ["max_tokens is too large for acme-2024-10, which writes at most 8192", [16_000, 8192]],
    ["The prompt (3000 tokens) and max_tokens exceed 18000", [16_000]],
  ])("the default cap to the limit in %j, and no other number", async (message, caps) => {
    const { ask, requests } = await setup("messages", [refuse(message), ONE]);
    await ask().catch(() => {});
    expect(requests.map(({ body }) => body.max_tokens)).toEqual(caps);
  });

  it("Anthropic's default cap and its cache marks", async () => {
    const { ask, requests } = await setup("messages", ({ body }) => {
      if (body.max_tokens > 8192) return refuse("max_tokens: 16000 > 8192, the most for 20241022");
      return body.system[0].cache_control ? refuse("Prompt caching is not offered.") : ONE;
    });
    expect(await ask()).toEqual({ n: 1 });
    expect(requests.map(({ body }) => body.max_tokens)).toEqual([16_000, 8192, 8192]);
  });
});

describe.each(APIS)("a refusal on %s that explains nothing", (api) => {
  const strictness = (requests) => requests.map(({ schema }) => !!schema);

  it("costs no mode if it passes by itself", async () => {
    const { ask, requests } = await setup(api, [refuse("Nein."), ONE]);
    for (let run = 0; run < 3; run++) await ask();
    expect(strictness(requests)).toEqual([true, false, true, true]);
  });

  it("costs the mode once that has helped twice", async () => {
    const { ask, requests } = await setup(api, ({ schema }) => (schema ? refuse("Nein.") : ONE));
    for (let run = 0; run < 3; run++) await ask();
    expect(strictness(requests)).toEqual([true, false, true, false, false]);
  });

  it("fails at once after a request that was accepted, and steps down if it lasts", async () => {
    const { ask, requests } = await setup(api, ({ schema }, number) =>
      schema && number > 0 ? refuse("Nein.") : ONE,
    );
    await ask();
    await expect(ask()).rejects.toThrow("Nein.");
    expect(requests).toHaveLength(2);
    expect(await ask()).toEqual({ n: 1 });
  });

  it("costs only a tool's keywords if they were the cause", async () => {
    const { agent, ask, requests } = await setup(api, ({ tools }) =>
      tools[0].schema.properties.code.pattern ? refuse("Nein.") : ONE,
    );
    agent.withTools(makeTool("code", () => "", z.object({ code: z.string().regex(/^a+$/) })));
    await ask();
    const [first, last] = [requests[0], requests.at(-1)];
    expect(first.tools[0].schema).not.toEqual(last.tools[0].schema);
    expect([last.schema, last.tools.length]).toEqual([first.schema, first.tools.length]);
  });

  it("costs only streaming if streaming was the cause", async () => {
    const { ask, requests } = await setup(api, ({ body }) => (body.stream ? refuse("Nein.") : ONE));
    await ask();
    expect(requests.at(-1).schema).toBeDefined();
  });

  it("is met by giving up all, if no one thing was the cause", async () => {
    const { ask } = await setup(api, ({ body, schema }) =>
      body.stream || schema ? refuse("Nein.") : ONE,
    );
    expect(await ask()).toEqual({ n: 1 });
  });
});

describe("a tool's schema", () => {
  const filter = { type: "object", properties: { "tag[]": { type: "string" } } };
  const odd = {
    type: "object",
    properties: {
      $top: { type: "integer", exclusiveMinimum: 0 },
      _top: { type: ["string", "null"] },
      kind: { const: "book" },
      filters: { type: "array", items: { $ref: "#/$defs/filter" } },
      labels: { type: "object", additionalProperties: { type: "string" } },
      self: { $ref: "#" },
    },
    required: ["$top", "gone"],
    $defs: { filter },
  };
  const written = { _top_2: 3, _top: "a", filters: [{ tag_: "b" }], labels: { tag_: "c" } };
  const meant = { $top: 3, _top: "a", filters: [{ "tag[]": "b" }], labels: { tag_: "c" } };

  it.each([
    ["messages", /"\$top":|"tag\[\]":/, 2],
    ["chat", /"(\$\w+|const|exclusiveMinimum|additionalProperties|tag\[\])":|"gone"/, 3],
  ])("is mapped for %s, and the arguments mapped back", async (api, refused, count) => {
    const { agent, ask, requests } = await setup(api, ({ tools, results }) => {
      if (refused.test(JSON.stringify(tools[0].schema)))
        return refuse("Unknown name at 'tools[0].function_declarations[0].parameters'");
      return results.length ? ONE : { calls: [{ name: "search", input: written }] };
    });
    const got = [];
    agent.withTools(foreignTool(odd, (input) => got.push(input)));
    await ask();
    expect(got).toEqual([meant]);
    expect(requests).toHaveLength(count);
    const { properties, required } = requests.at(-1).tools[0].schema;
    expect(required).toContain("_top_2");
    expect(properties._top_2.description).toContain("$top");
    expect(JSON.stringify(properties._top_2)).toContain("exclusiveMinimum");
  });

  it("has its names mapped for a zod tool and for the answer tool", async () => {
    const Priced = z.object({ "price ($)": z.number() });
    const input = { price_: 2 };
    const { agent, ask, requests } = await setup(
      "messages",
      [{ calls: [{ name: "double", input }] }, { answer: input }],
      { type: flockType("Priced", Priced), settings: { outputMode: "tool" } },
    );
    agent.withTools(makeTool("double", (given) => given["price ($)"] * 2, Priced));
    expect(await ask()).toEqual({ "price ($)": 2 });
    expect(requests[1].results).toEqual(["4"]);
    expect(requests[0].tools.map(({ schema }) => schema.required)).toEqual([
      ["price_"],
      ["price_"],
    ]);
  });

  it("stays small when its references double at every level", async () => {
    const level = (n) => ({ $ref: `#/$defs/${n}` });
    const $defs = Object.fromEntries(
      Array.from({ length: 40 }, (_, n) => [
        n,
        { properties: { a: level(n + 1), b: level(n + 1) } },
      ]),
    );
    const { agent, ask, requests } = await setup("chat", ({ tools }) =>
      tools[0].schema.$defs ? refuse("tools[0]: $defs is unknown") : ONE,
    );
    agent.withTools(foreignTool({ properties: { top: level(0) }, $defs }, () => ""));
    await ask();
    expect(JSON.stringify(requests[1].tools).length).toBeLessThan(200_000);
  });
});

describe("a provider's complaint about the model's output", () => {
  const groq = { code: "tool_use_failed", message: "No sku.", failed_generation: "<call>" };
  const ending = (choice) => ({ events: [{ choices: [{ delta: {}, ...choice }] }] });
  const BAD_CALL = "MALFORMED_FUNCTION_CALL";

  it.each([
    ["chat", { status: 400, error: groq }, "No sku."],
    ["chat", { events: [{ error: groq }] }, "No sku."],
    ["chat", { status: 400, error: { code: "json_validate_failed", message: "Odd." } }, "Odd."],
    ["chat", { status: 400, error: { metadata: { raw: JSON.stringify(groq) } } }, "No sku."],
    ["chat", refuse("Failed to call a function. Please adjust your prompt."), "adjust"],
    ["chat", refuse("Generated JSON does not match the expected schema."), "expected schema"],
    ["chat", refuse("Model generated a tool call which was not in the list."), "the list"],
    ["chat", { status: 500, error: { message: "error parsing tool call: x" } }, "parsing"],
    ["chat", ending({ finish_reason: `function_call_filter: ${BAD_CALL}` }), BAD_CALL],
    ["chat", ending({ finish_reason: "error", native_finish_reason: BAD_CALL }), BAD_CALL],
    [
      "responses",
      { status: 500, error: { message: "The model produced invalid content." } },
      "invalid",
    ],
    [
      "messages",
      { status: 424, error: { message: "Model produced invalid sequence" } },
      "sequence",
    ],
  ])("goes back to it as a repair (%#)", async (api, turn, problem) => {
    const { ask, requests, refusals } = await setup(api, [turn, ONE]);
    expect(await ask()).toEqual({ n: 1 });
    const { conversation } = requests[1];
    expect(conversation.map(({ role }) => role)).toEqual(["user", "assistant", "user"]);
    expect(JSON.stringify(conversation[2])).toContain(problem);
    expect(refusals).toEqual([]);
  });

  it("is not a complaint about a call in the request", async () => {
    const { ask, requests } = await setup(
      "chat",
      [refuse("Unexpected tool call id x in results")],
      {
        settings: { outputMode: "prompt" },
      },
    );
    expect(await failure(ask())).toMatchObject({ reason: "bad_request" });
    expect(requests).toHaveLength(1);
  });

  it("ends as an invalid reply once the repairs are used up, and is charged", async () => {
    const { flock, requests } = await setup("chat", [{ status: 400, error: groq }]);
    await flock.publish(Question, { text: "?" });
    const { failures, usage } = await flock.runUntilIdle({ throwOnError: false });
    expect(failures[0].error).toMatchObject({ code: "model_invalid_reply", text: "<call>" });
    expect([requests.length, usage.estimated.calls]).toEqual([3, 3]);
  });

  it("does not end a long loop in which each slip is mended", async () => {
    const { agent, ask } = await setup("chat", ({ results }, number) => {
      if (results.length === 4) return ONE;
      return number % 2 ? { calls: [{ name: "look", input: {} }] } : { status: 400, error: groq };
    });
    agent.withTools(makeTool("look", () => "seen"));
    expect(await ask()).toEqual({ n: 1 });
  });
});

it.each(["null", " ", "[]", '""', "None"])("takes the arguments %j for none", async (input) => {
  const calls = ["clock", "search", "stock"].map((name) => ({ name, input }));
  const { agent, ask, requests } = await setup("chat", [{ calls }, ONE]);
  agent.withTools(
    makeTool("clock", () => "noon"),
    foreignTool({ type: "object" }, (given) => given),
    makeTool("stock", () => 3, z.object({ sku: z.string() })),
  );
  await ask();
  expect(requests[1].results).toEqual(["noon", "{}", expect.stringMatching(/^Error: .*sku/)]);
});
