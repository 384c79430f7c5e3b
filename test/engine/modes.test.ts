import { flockType, openai, openaiCompatible, tool } from "flock-agents";
import { expect, it } from "vitest";
import { z } from "zod";
import { fakeProvider } from "./fake/server.js";
import { Answer, divert, failure, KEY, Question, refuse, setup, testFlock } from "./setup.js";

const modeOf = ({ schema, jsonMode, tools }) =>
  schema
    ? "strict"
    : jsonMode
      ? "json"
      : tools.some(({ name }) => name === "answer")
        ? "tool"
        : "prompt";
const clock = tool({
  name: "clock",
  description: "The time.",
  input: z.object({}),
  execute: () => "noon",
});

async function onProvider(provider, script, tools = []) {
  const server = await fakeProvider(script);
  const engine = openaiCompatible({ provider, model: "m", apiKey: KEY, fetch: divert(server.url) });
  const { flock } = testFlock({ engine });
  const agent = flock.agent("solver").consumes(Question).publishes(Answer);
  if (tools.length > 0) agent.withTools(...tools);
  return { ...server, answer: await flock.invoke(agent, { text: "?" }) };
}

it("steps down through every mode, and remembers the one that worked", async () => {
  const { ask, requests } = await setup("chat", (request) => {
    if (request.body.response_format) return refuse("response_format is not supported");
    return request.body.tools ? refuse("This model does not support tools") : { answer: { n: 1 } };
  });
  expect([await ask(), await ask()]).toEqual([{ n: 1 }, { n: 1 }]);
  expect(requests.map(modeOf)).toEqual(["strict", "tool", "json", "prompt", "prompt"]);
  expect(requests[3].system).toContain('"properties":{"n":{"type":"number"}}');
});

it("leaves strict mode for an unforced tool when Anthropic finds the grammar too large", async () => {
  const { ask, requests, refusals } = await setup("messages", ({ schema }) =>
    schema ? refuse("The compiled grammar is too large.") : { answer: { n: 1 } },
  );
  await ask();
  await ask();
  expect(requests.map(modeOf)).toEqual(["strict", "tool", "tool"]);
  expect(requests[1].body.tool_choice).toBeUndefined();
  expect(refusals).toEqual([]);
});

it("takes JSON text where it asked for the answer tool", async () => {
  const { ask } = await setup("messages", [{ text: '{"n":1}' }], {
    settings: { outputMode: "tool" },
  });
  expect(await ask()).toEqual({ n: 1 });
});

it("does not step down for another kind of bad request, nor from a mode that was chosen", async () => {
  const long = await setup("responses", [
    refuse("Your input, schema included, exceeds the context window."),
  ]);
  expect(await failure(long.ask())).toMatchObject({ reason: "bad_request" });
  const chosen = await setup("chat", [refuse("Bad schema.")], {
    settings: { outputMode: "strict" },
  });
  await expect(chosen.ask()).rejects.toThrow("Bad schema.");
  expect([long.requests.length, chosen.requests.length]).toEqual([1, 1]);
});

it("counts Anthropic's limits over the answer and the tools together", async () => {
  const optionals = z.object(
    Object.fromEntries([..."abcdefghij"].map((key) => [key, z.int().optional()])),
  );
  const make = (name, input) => tool({ name, description: name, input, execute: () => "" });
  const { agent, ask, requests, refusals } = await setup("messages", [{ answer: {} }], {
    type: flockType("Out", optionals),
  });
  const small = Array.from({ length: 25 }, (_, index) => make(`small${index}`, z.object({})));
  agent.withTools(make("fits", optionals), make("over", optionals), ...small);
  await ask();
  const strict = requests[0].tools.filter((tool) => tool.strict).map(({ name }) => name);
  expect(strict).toEqual(["fits", ...small.slice(0, 19).map(({ name }) => name)]);
  expect(refusals).toEqual([]);
});

it("asks DeepSeek in JSON mode, with the schema in the prompt", async () => {
  const { requests, refusals } = await onProvider("deepseek", [{ answer: { n: 1 } }]);
  expect(requests.map(modeOf)).toEqual(["json"]);
  expect(requests[0].system).toContain('"n":{"type":"number"}');
  expect(refusals).toEqual([]);
});

it("shows a compatible server's model the schema that the server enforces", async () => {
  const { requests } = await onProvider("openrouter", [{ answer: { n: 1 } }]);
  expect(requests[0].system).toContain(JSON.stringify(requests[0].schema));
  expect(requests[0].body.provider).toEqual({ require_parameters: true });
});

it.each(["ollama", "groq", "deepseek", "gemini"])(
  "never sends %s a format together with tools",
  async (name) => {
    const script = [{ calls: [{ name: "clock", input: {} }] }, { answer: { n: 12 } }];
    const { answer, requests } = await onProvider(name, script, [clock]);
    expect(answer).toEqual({ n: 12 });
    expect(requests.map(modeOf)).toEqual(["tool", "tool"]);
  },
);

it("gives a reasoning model its tools through Responses", async () => {
  const { agent, ask, requests } = await setup("responses", [{ answer: { n: 1 } }], {
    settings: { model: "gpt-6-luna", reasoningEffort: "low" },
  });
  agent.withTools(clock);
  await ask();
  expect(requests).toMatchObject([
    { path: "/v1/responses", body: { reasoning: { effort: "low" } } },
  ]);
  expect(modeOf(requests[0])).toBe("strict");
});

it.each([
  ["responses", "gpt-6-luna"],
  ["messages", "claude-opus-5-5"],
])(
  "leaves out the sampling settings that a model refuses on %s, and warns once",
  async (api, model) => {
    const settings = { model, temperature: 0, topP: 0.5 };
    const { ask, requests, logs } = await setup(api, [{ answer: { n: 1 } }], { settings });
    await ask();
    await ask();
    expect(requests.map(modeOf)).toEqual(["strict", "strict", "strict", "strict"]);
    expect(logs.filter(([level]) => level === "warn").map(([, message]) => message)).toEqual([
      expect.stringContaining("temperature"),
      expect.stringContaining("top_p"),
    ]);
  },
);

it("sends its settings under each protocol's names", async () => {
  const settings = {
    maxOutputTokens: 99,
    reasoningEffort: "high",
    extraBody: { text: { verbosity: "low" } },
  };
  const bodies = [];
  for (const api of ["responses", "chat", "messages"]) {
    const { ask, requests } = await setup(api, [{ answer: { n: 1 } }], { settings });
    await ask();
    bodies.push(requests[0].body);
  }
  expect(bodies).toMatchObject([
    { max_output_tokens: 99, store: false, text: { verbosity: "low", format: { strict: true } } },
    { max_tokens: 99, reasoning_effort: "high" },
    { max_tokens: 99, output_config: { effort: "high", format: { type: "json_schema" } } },
  ]);
});

it("caps OpenAI's own Chat Completions with max_completion_tokens", async () => {
  const { url, requests } = await fakeProvider([{ answer: { n: 1 } }]);
  const engine = openai({
    model: "o3",
    api: "chat",
    apiKey: KEY,
    maxOutputTokens: 99,
    fetch: divert(url),
  });
  const { flock } = testFlock({ engine });
  await flock.invoke(flock.agent("solver").consumes(Question).publishes(Answer), { text: "?" });
  expect(requests).toMatchObject([{ body: { max_completion_tokens: 99 } }]);
});
