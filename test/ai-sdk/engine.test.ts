import { inspect } from "node:util";
import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI, openai } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { simulateReadableStream } from "ai";
import { fallback, flockType, media } from "flock-agents";
import { aiSdkEngine } from "flock-agents/ai-sdk";
import { describe, expect, it, vi } from "vitest";
import { z } from "zod";
import { fakeProvider } from "../engine/fake/server.js";
import {
  Answer,
  APIS,
  asker,
  engineFor,
  failure,
  KEY,
  makeTool,
  Question,
  refuse,
  shown,
  testFlock,
} from "../engine/setup.js";
import { sdkModel } from "./providers.js";
import { GOOD, IS_7, setupSdk } from "./setup.js";

const SOON = { "retry-after-ms": "1" };
const LOOK = { calls: [{ name: "look", input: {} }] };
const PNG = Buffer.from("\x89PNG\r\n\x1a\nimage", "latin1");
const Photo = flockType("Photo", z.object({ photo: media.image() }));

it("runs on the provider packages of the version under test", () => {
  expect(APIS.map((api) => sdkModel(api, "http://127.0.0.1").specificationVersion)).toEqual(
    Array(3).fill(IS_7 ? "v4" : "v3"),
  );
});

describe.each(APIS)("aiSdkEngine on %s", (api) => {
  it.each([true, false])("answers and counts usage, with stream: %s", async (stream) => {
    const { flock, chunks, requests } = await setupSdk(api, [GOOD], { settings: { stream } });
    const result = await flock.run(Question, { text: "?" });
    expect(result.get(Answer)).toEqual([{ n: 1 }]);
    expect(result.usage).toMatchObject({ inputTokens: 100, outputTokens: 20, cachedTokens: 40 });
    expect(shown(chunks)).toBe('{"n":1}');
    expect(!!requests[0].body.stream).toBe(stream);
  });

  it("has an invalid answer repaired", async () => {
    const { ask, requests, refusals } = await setupSdk(api, [{ answer: { n: "x" } }, GOOD]);
    expect(await ask()).toEqual({ n: 1 });
    expect(JSON.stringify(requests[1].conversation)).toContain("That answer is not valid");
    expect(refusals).toEqual([]);
  });

  it.each([
    ["a rate limit", { status: 429, headers: SOON }],
    ["a cut stream", { answer: { n: 1234567890123456 }, fault: "cut" }],
    ["a reset", { answer: { n: 1234567890123456 }, fault: "reset" }],
    ["an error inside the stream", { answer: { n: 1234567890123456 }, fault: "overloaded" }],
  ])("sends the request again after %s", async (_, turn) => {
    const { ask, requests, chunks } = await setupSdk(api, [turn, GOOD], {
      settings: { maxRepairs: 0 },
    });
    expect(await ask()).toEqual({ n: 1 });
    expect([requests.length, shown(chunks)]).toEqual([2, '{"n":1}']);
  });

  it("gives up on a stalled stream, and closes it", async () => {
    const { ask, requests } = await setupSdk(api, [{ ...GOOD, fault: "stall" }], {
      settings: { idleTimeout: 300, maxRetries: 0 },
    });
    expect((await failure(ask())).message).toContain("idleTimeout");
    await requests[0]?.closed;
  });

  it("keeps the key and the prompt out of an error", async () => {
    const turn = { status: 401, error: { type: "authentication_error", message: `Bad ${KEY}` } };
    const { ask, requests, logs } = await setupSdk(api, [turn]);
    const error = await failure(ask("my private question"));
    expect(error).toMatchObject({ code: "model_request", reason: "key", status: 401 });
    expect(error.message).toContain("Bad [redacted]");
    expect(inspect([error, logs], { depth: 20 })).not.toMatch(/sk-test|private question/);
    expect(requests).toHaveLength(1);
  });

  it("steps down from a format that the server refuses", async () => {
    const script = ({ schema }) =>
      schema ? refuse("Invalid schema for the output format.") : GOOD;
    const { ask, requests } = await setupSdk(api, script);
    expect(await ask()).toEqual({ n: 1 });
    expect(requests.at(-1).tools.map(({ name }) => name)).toEqual(["answer"]);
  });

  it("shows the model an image", async () => {
    const { flock, requests } = await setupSdk(api, [GOOD]);
    await flock.invoke(flock.agent("eye").consumes(Photo).publishes(Answer), { photo: PNG });
    const sent = JSON.stringify(requests[0].conversation);
    expect(sent).toContain(`${api === "messages" ? '"' : "base64,"}${PNG.toString("base64")}"`);
    expect(sent).toContain("image/png");
  });

  it("goes on from its recorded rounds, reasoning included, after a retry", async () => {
    const script = [{ ...LOOK, thinking: true }, { status: 500 }, GOOD];
    const { flock, agent, requests, refusals } = await setupSdk(api, script, {
      settings: { maxRetries: 0 },
    });
    const look = vi.fn(() => "seen");
    agent.withTools(makeTool("look", look)).retry({ attempts: 2, backoff: 1 });
    expect((await flock.run(Question, { text: "?" })).get(Answer)).toEqual([{ n: 1 }]);
    expect(requests[2].body).toEqual(requests[1].body);
    expect([look.mock.calls.length, refusals]).toEqual([1, []]);
  });

  it("takes over the rounds of a built-in engine", async () => {
    const first = await fakeProvider([LOOK, { status: 401 }]);
    const { url, requests, refusals } = await fakeProvider([GOOD]);
    const engine = fallback([engineFor("chat", first.url), aiSdkEngine(sdkModel(api, url))]);
    const { flock } = testFlock({ engine });
    flock
      .agent("a")
      .consumes(Question)
      .publishes(Answer)
      .withTools(makeTool("look", () => "seen"));
    await flock.run(Question, { text: "?" });
    expect([requests[0].results, refusals]).toEqual([["seen"], []]);
  });

  it("forbids tools at the step limit", async () => {
    const settings = { maxSteps: 1, answerAtLimit: true };
    const { agent, ask, requests } = await setupSdk(api, [LOOK, { text: '{"n":1}' }], { settings });
    agent.withTools(makeTool("look", () => "seen"));
    expect(await ask()).toEqual({ n: 1 });
    expect(JSON.stringify(requests[1].body.tool_choice)).toContain("none");
  });
});

it("passes on settings, stores nothing at OpenAI, and warns once of what is left out", async () => {
  const settings = {
    temperature: 0,
    maxOutputTokens: 500,
    headers: { "x-team": "blue" },
    providerOptions: { openai: { reasoningEffort: "low" } },
    hostedTools: { search: openai.tools.webSearch() },
  };
  const { ask, requests, logs } = await setupSdk("responses", [GOOD], { settings });
  await ask();
  await ask();
  expect(requests[0].headers["x-team"]).toBe("blue");
  expect(requests[0].body).toMatchObject({
    store: false,
    max_output_tokens: 500,
    reasoning: { effort: "low" },
    tools: [{ type: "web_search" }],
  });
  expect(logs.filter(([level]) => level === "warn")).toEqual([
    ["warn", expect.stringContaining("openai/gpt-5: temperature")],
  ]);
});

it("takes reasoningEffort where the provider interface has a field for it", async () => {
  const made = setupSdk("responses", [GOOD], { settings: { reasoningEffort: "high" } });
  if (!IS_7) return expect(made).rejects.toThrow("Use providerOptions");
  const { ask, requests } = await made;
  await ask();
  expect(requests[0].body.reasoning.effort).toBe("high");
});

it("leaves a model's commentary out of the answer", async () => {
  const { ask, chunks } = await setupSdk("responses", [{ ...GOOD, commentary: '{"n":0}' }]);
  expect([await ask(), shown(chunks)]).toEqual([{ n: 1 }, '{"n":1}']);
});

it.each([
  ["messages", "refusal", "model_refusal"],
  ["chat", "filter", "model_filtered"],
  ["responses", "length", "model_truncated"],
])("reports a reply on %s that stops with %s", async (api, stop, code) => {
  const { ask } = await setupSdk(api, [{ text: "No.", stop }]);
  expect(await failure(ask())).toMatchObject({ code });
});

it("puts the schema in the prompt for a provider that cannot enforce it", async () => {
  const { url, requests } = await fakeProvider([GOOD]);
  const model = createOpenAICompatible({ name: "local", baseURL: url })("small");
  const { flock, logs } = testFlock({ engine: aiSdkEngine(model) });
  expect(await asker(flock)()).toEqual({ n: 1 });
  expect(requests[0]).toMatchObject({ jsonMode: true, system: expect.stringContaining('"n"') });
  expect(logs.filter(([level]) => level === "warn")).toEqual([]);
});

it("downloads no file for a provider that does not fetch it", async () => {
  const { flock, url, requests } = await setupSdk("chat", [GOOD]);
  const agent = flock.agent("eye").consumes(Photo).publishes(Answer);
  const error = await failure(flock.invoke(agent, { photo: `${url}/photo.png` }));
  expect([error.message, requests]).toEqual([expect.stringContaining("file's bytes"), []]);
});

it("reports a missing key without a retry", async () => {
  const { flock } = testFlock({ engine: aiSdkEngine(createAnthropic()("claude-sonnet-5-5")) });
  expect(await failure(asker(flock)())).toMatchObject({
    code: "missing_api_key",
    message: expect.stringContaining("ANTHROPIC_API_KEY"),
  });
});

it("looks a string up at the AI SDK's default provider, and prices it by its usual id", async () => {
  const { url } = await fakeProvider([GOOD]);
  vi.stubGlobal("AI_SDK_DEFAULT_PROVIDER", createOpenAI({ baseURL: url, apiKey: KEY }));
  const prices = { "openai/gpt-5": { input: 1e6, output: 0, cachedInput: 1e6 } };
  const { flock } = testFlock({ engine: aiSdkEngine("gpt-5"), prices });
  asker(flock);
  expect((await flock.run(Question, { text: "?" })).usage.usd).toBeCloseTo(100);
});

it("takes a model of specification v2", async () => {
  const chunks = [
    { type: "text-delta", id: "0", delta: '{"n":1}' },
    { type: "finish", finishReason: "stop", usage: { inputTokens: 7, outputTokens: 3 } },
  ];
  const doStream = async () => ({ stream: simulateReadableStream({ chunks }) });
  const model = { specificationVersion: "v2", provider: "old", modelId: "m", doStream };
  const { flock } = testFlock({ engine: aiSdkEngine(model) });
  asker(flock);
  const result = await flock.run(Question, { text: "?" });
  expect([result.get(Answer), result.usage.inputTokens]).toEqual([[{ n: 1 }], 7]);
});

it.each([
  [openai, {}, "takes a language model"],
  [openai.embedding("text-embedding-3-small"), {}, "takes a language model"],
  [{ specificationVersion: "v1", doStream() {} }, {}, "not v1"],
  [openai("m"), { thinking: "adaptive" }, "Use providerOptions"],
  [openai("m"), { maxStep: 3 }, '"maxSteps"'],
  [openai("m"), { providerOptions: { store: false } }, "an object for each provider"],
  [openai("m"), { seed: "1" }, "seed must be a number"],
  [openai("m"), { hostedTools: [{ type: "web_search" }] }, "tools that the provider runs"],
])("refuses bad arguments (%#)", (model, settings, message) => {
  expect(() => aiSdkEngine(model, settings)).toThrow(message);
});
