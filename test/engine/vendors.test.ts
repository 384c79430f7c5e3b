import { anthropic, flockType, media, openai } from "flock-agents";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { Answer, APIS, failure, makeTool, Question, setup, shown } from "./setup.js";

const ONE = { answer: { n: 1 } };
const look = makeTool("look", () => "seen");
const start = (index, content_block) => ({ type: "content_block_start", index, content_block });
const delta = (index, delta) => ({ type: "content_block_delta", index, delta });
const message = (events, stop_reason, usage = {}) => ({
  events: [
    { type: "message_start", message: { content: [], usage: { input_tokens: 9 } } },
    ...events,
    { type: "message_delta", delta: { stop_reason }, usage: { output_tokens: 2, ...usage } },
    { type: "message_stop" },
  ],
});

describe("what a provider streams goes back whole", () => {
  it("on Anthropic, with blocks and deltas of any kind", async () => {
    const events = [
      start(0, { type: "compaction", content: null }),
      delta(0, { type: "compaction_delta", content: "In short.", encrypted_content: "sealed" }),
      start(1, { type: "sketch", lines: "" }),
      delta(1, { type: "sketch_delta", lines: "a", points: [1] }),
      delta(1, { type: "sketch_delta", lines: "b", points: [2] }),
      start(2, { type: "text", text: "" }),
      delta(2, { type: "citations_delta", citation: { cited_text: "x" } }),
      delta(2, { type: "text_delta", text: "So." }),
    ];
    const { ask, requests } = await setup("messages", [message(events, "compaction"), ONE]);
    await ask();
    expect(requests[1].conversation.at(-1).content).toEqual([
      { type: "compaction", content: "In short.", encrypted_content: "sealed" },
      { type: "sketch", lines: "ab", points: [1, 2] },
      { type: "text", text: "So.", citations: [{ cited_text: "x" }] },
    ]);
  });

  it("on Chat Completions, with Mistral's thinking and fields of any kind", async () => {
    const thought = (text) => [{ type: "thinking", thinking: [{ type: "text", text }] }];
    const deltas = [
      { role: "assistant", content: thought("Let "), musing: "a", lane: "x", aside: { text: "c" } },
      { role: "assistant", content: thought("me."), musing: "b", lane: "x", aside: { text: "d" } },
      { content: "One " },
      { content: [{ type: "text", text: "moment." }] },
      { tool_calls: [{ id: "a", function: { name: "look", arguments: "{}" } }] },
    ];
    const events = [...deltas.map((delta) => ({ choices: [{ delta }] })), "[DONE]"];
    const { agent, ask, requests } = await setup("chat", [{ events }, ONE]);
    agent.withTools(look);
    await ask();
    expect(requests[1].conversation[1]).toMatchObject({
      content: [...thought("Let me."), { type: "text", text: "One moment." }],
      musing: "ab",
      lane: "x",
      aside: { text: "cd" },
    });
  });
});

describe("usage", () => {
  const counts = { prompt_tokens: 7, completion_tokens: 3 };
  const choice = { delta: { content: '{"n":1}' }, finish_reason: "stop" };
  const byok = { is_byok: true, cost_details: { upstream_inference_cost: 2 } };

  it.each([
    [{ usage: { ...counts, num_cached_tokens: 4 } }, { cachedTokens: 4 }],
    [{ usage: { ...counts, prompt_token_details: { cached_tokens: 4 } } }, { cachedTokens: 4 }],
    [{ choices: [{ ...choice, usage: { ...counts, cached_tokens: 4 } }] }, { cachedTokens: 4 }],
    [{ usage: { ...counts, cost: 0.25 } }, { usd: 0.25 }],
    [{ usage: { ...counts, cost: 0.25, ...byok } }, { usd: 2.25 }],
  ])("is read from %j", async (chunk, expected) => {
    const { flock } = await setup("chat", [{ events: [{ choices: [choice], ...chunk }] }]);
    expect((await flock.run(Question, { text: "?" })).usage).toMatchObject(expected);
  });

  it("includes the passes that Anthropic lists apart", async () => {
    const iterations = [
      { type: "compaction", input_tokens: 500, cache_read_input_tokens: 50, output_tokens: 30 },
      { type: "message", input_tokens: 9, output_tokens: 2 },
    ];
    const answer = [start(0, { type: "text", text: '{"n":1}' })];
    const { flock } = await setup("messages", [message(answer, "end_turn", { iterations })]);
    expect((await flock.run(Question, { text: "?" })).usage).toMatchObject({
      inputTokens: 559,
      cachedTokens: 50,
      outputTokens: 32,
    });
  });
});

describe("hosted tools", () => {
  const search = { type: "web_search", name: "look", strict: false };

  it.each(
    APIS.flatMap((api) => [
      [api, { hostedTools: [search] }],
      [api, { extraBody: { tools: [search] } }],
    ]),
  )("go beside the agent's own on %s (%#)", async (api, settings) => {
    let sent = [];
    const fetch = async (_, { body }) => {
      sent = JSON.parse(body).tools;
      return Response.json({ error: { message: "Enough." } }, { status: 401 });
    };
    const { agent, ask } = await setup("chat", []);
    const factory = api === "messages" ? anthropic : openai;
    const options = { model: "m", apiKey: "k", fetch, ...(api === "chat" && { api }) };
    agent.withEngine(factory({ ...options, ...settings })).withTools(look);
    await expect(ask()).rejects.toThrow("Enough.");
    expect(sent.map((tool) => (tool.function ?? tool).name)).toEqual(["look_2", "look"]);
  });

  it("leave their remarks out of the answer", async () => {
    const text = (index, text) => [
      start(index, { type: "text", text: "" }),
      delta(index, { type: "text_delta", text }),
    ];
    const events = [
      ...text(0, 'Perhaps {"n":0}; I will check.'),
      start(1, { type: "server_tool_use", id: "s", name: "web_search", input: {} }),
      start(2, { type: "web_search_tool_result", tool_use_id: "s", content: [] }),
      ...text(3, '{"n":1}'),
    ];
    const { ask, chunks } = await setup("messages", [message(events, "end_turn")]);
    expect([await ask(), shown(chunks)]).toEqual([{ n: 1 }, '{"n":1}']);
  });
});

it("warns once of what extraBody replaces", async () => {
  const extraBody = { store: true, stream: true, text: { verbosity: "low" } };
  const { ask, logs, requests } = await setup("responses", [ONE], { settings: { extraBody } });
  await ask();
  await ask();
  expect(requests[0].body.store).toBe(true);
  expect(logs.filter(([level]) => level === "warn").map(([, text]) => text)).toEqual([
    expect.stringMatching(/extraBody replaces "store"/),
  ]);
});

it("gives each Responses item a type, as Azure AI Foundry requires", async () => {
  const { ask, requests } = await setup("responses", [{ text: "no" }, ONE]);
  await ask();
  expect(requests[1].conversation.map(({ type }) => type)).toEqual(Array(3).fill("message"));
});

describe("Anthropic's settings", () => {
  const hour = { type: "ephemeral", ttl: "1h" };

  it.each([
    [{ thinking: "adaptive" }, { thinking: { type: "adaptive" }, max_tokens: 16_000 }],
    [
      { thinking: { budgetTokens: 20_000 } },
      { thinking: { type: "enabled", budget_tokens: 20_000 }, max_tokens: 36_000 },
    ],
    [{ promptCache: "1h" }, { cache_control: hour, system: [{ cache_control: hour }] }],
    [{ promptCache: false }, expect.toSatisfy((body) => !JSON.stringify(body).includes("cache"))],
  ])("%j reach the request", async (settings, body) => {
    const { agent, ask, requests } = await setup("messages", [ONE], { settings });
    agent.withTools(look);
    await ask();
    expect(requests).toMatchObject([{ body }]);
  });

  it.each([
    [anthropic, { thinking: "hard" }, "thinking cannot be"],
    [anthropic, { thinking: { budgetTokens: 2000 }, maxOutputTokens: 2000 }, "less than"],
    [anthropic, { promptCache: "2h" }, "promptCache cannot be"],
    [anthropic, { hostedTools: [look] }, "withTools()"],
    [openai, { thinking: "adaptive" }, "use reasoningEffort"],
  ])("are checked (%#)", (factory, settings, problem) => {
    expect(() => factory({ model: "m", ...settings })).toThrow(problem);
  });
});

describe("attachments", () => {
  const PDF = { media: "pdf", url: "data:application/pdf;base64,JVBERi0=" };
  const IMAGE = { media: "image", url: "https://example.com/a.png" };

  async function send(provider, file) {
    const { flock, requests } = await setup("chat", [ONE], { settings: { provider } });
    const Scan = flockType("Scan", z.object({ file: media[file.media]() }));
    const agent = flock.agent("reader").consumes(Scan).publishes(Answer);
    return { requests, result: flock.invoke(agent, { file }) };
  }

  it.each([
    ["gemini", { type: "image_url", image_url: { url: PDF.url } }],
    ["mistral", { type: "document_url", document_url: PDF.url }],
    ["openrouter", { type: "file", file: { filename: "document.pdf", file_data: PDF.url } }],
  ])("go to %s in its own form", async (provider, part) => {
    const { requests, result } = await send(provider, PDF);
    await result;
    expect(requests[0].conversation[0].content[1]).toEqual(part);
  });

  it.each([
    ["deepseek", IMAGE, "takes no images"],
    ["deepseek", PDF, "takes no PDFs"],
    ["groq", PDF, "takes no PDFs"],
    ["xai", PDF, "takes no PDFs"],
    ["ollama", IMAGE, "fetches no web addresses"],
  ])("that %s does not take fail before any request (%#)", async (provider, file, problem) => {
    const { requests, result } = await send(provider, file);
    const error = await failure(result);
    expect(error).toMatchObject({ retryable: false, message: expect.stringContaining(problem) });
    expect(requests).toEqual([]);
  });

  it("from a tool follow an assistant's message on Mistral", async () => {
    const script = [{ calls: [{ name: "shoot", input: {} }] }, ONE];
    const { agent, ask, requests } = await setup("chat", script, {
      settings: { provider: "mistral" },
    });
    agent.withTools(makeTool("shoot", () => IMAGE));
    await ask();
    const roles = requests[1].conversation.map(({ role }) => role);
    expect(roles.slice(2)).toEqual(["tool", "assistant", "user"]);
  });
});
