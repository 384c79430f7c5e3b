import { inspect } from "node:util";
import Anthropic from "@anthropic-ai/sdk";
import { anthropic, Flock, openai, openaiCompatible } from "flock-agents";
import OpenAI from "openai";
import { describe, expect, it, vi } from "vitest";
import { fakeProvider } from "./fake/server.js";
import { APIS, asker, divert, failure, KEY, Question, setup, testFlock } from "./setup.js";

const ONE = [{ answer: { n: 1 } }];
const SDK_MAJOR = process.env.OPENAI_MAJOR;

const askWith = (options) => asker(testFlock(options).flock);

const VENDORS = [
  ["openai", "OPENAI_API_KEY", "https://api.openai.com/v1/responses"],
  ["anthropic", "ANTHROPIC_API_KEY", "https://api.anthropic.com/v1/messages"],
  ["azure", "AZURE_OPENAI_API_KEY", "https://mine.openai.azure.com/openai/v1/responses"],
  [
    "gemini",
    "GEMINI_API_KEY",
    "https://generativelanguage.googleapis.com/v1beta/openai/chat/completions",
  ],
  ["groq", "GROQ_API_KEY", "https://api.groq.com/openai/v1/chat/completions"],
  ["deepseek", "DEEPSEEK_API_KEY", "https://api.deepseek.com/chat/completions"],
  ["mistral", "MISTRAL_API_KEY", "https://api.mistral.ai/v1/chat/completions"],
  ["xai", "XAI_API_KEY", "https://api.x.ai/v1/chat/completions"],
  ["openrouter", "OPENROUTER_API_KEY", "https://openrouter.ai/api/v1/chat/completions"],
  ["ollama", "OLLAMA_API_KEY", "http://localhost:11434/v1/chat/completions"],
];

describe("a model id", () => {
  it.each(VENDORS)(
    "for %s sends %s, and no other secret, to %s",
    async (name, variable, address) => {
      for (const [, each] of VENDORS) vi.stubEnv(each, `secret-${each}`);
      vi.stubEnv("AZURE_OPENAI_ENDPOINT", "https://mine.openai.azure.com/");
      if (name !== "openai") {
        for (const each of ["ORG_ID", "PROJECT_ID", "ADMIN_KEY"])
          vi.stubEnv(`OPENAI_${each}`, "secret-openai");
        vi.stubEnv(
          "OPENAI_CUSTOM_HEADERS",
          "X-Gateway: secret-gateway\nAuthorization: secret-other",
        );
        vi.stubEnv("OPENAI_BASE_URL", "https://gateway.example.com/v1");
      }
      const { url, requests } = await fakeProvider(ONE);
      const seen = [];
      vi.stubGlobal("fetch", divert(url, seen));

      expect(await askWith({ model: `${name}/maker/model:8b` })()).toEqual({ n: 1 });

      expect(seen).toEqual([address]);
      expect(requests[0].body.model).toBe("maker/model:8b");
      expect(JSON.stringify(requests[0].headers).match(/secret-\w+/g)).toEqual([
        `secret-${variable}`,
      ]);
    },
  );

  it.each(VENDORS.slice(0, -1))("for %s without a key names %s", async (name, variable) => {
    for (const [, other] of VENDORS) vi.stubEnv(other, other === variable ? " " : KEY);
    expect(await failure(askWith({ model: `${name}/m` })())).toMatchObject({
      code: "missing_api_key",
      retryable: false,
      message: `${name}/m needs an API key. Set the environment variable ${variable}.`,
    });
  });

  it("is openai/gpt-4.1 by default, and finds a key that is set later", async () => {
    const { url, requests } = await fakeProvider(ONE);
    vi.stubEnv("OPENAI_BASE_URL", `${url}/v1`);
    const ask = askWith({});
    await expect(ask()).rejects.toThrow("OPENAI_API_KEY");
    vi.stubEnv("OPENAI_API_KEY", `${KEY}\n`);
    expect(await ask()).toEqual({ n: 1 });
    expect(requests).toMatchObject([{ path: "/v1/responses", body: { model: "gpt-4.1" } }]);
    expect(requests[0].headers["user-agent"]).toMatch(
      new RegExp(`^OpenAI/JS ${SDK_MAJOR ?? "[67]"}\\.`),
    );
  });

  it.each([
    ["anthropic", "ANTHROPIC", "/v1/messages"],
    ["ollama", "OLLAMA", "/v1/chat/completions"],
  ])("for %s honours %s_BASE_URL", async (name, prefix, path) => {
    const { url, requests } = await fakeProvider(ONE);
    vi.stubEnv(`${prefix}_BASE_URL`, url);
    vi.stubEnv("ANTHROPIC_API_KEY", KEY);
    await askWith({ model: `${name}/m` })();
    expect(requests).toMatchObject([{ path }]);
  });

  it("turns to Chat Completions where OPENAI_BASE_URL lacks Responses, for all its agents", async () => {
    const { url, requests } = await fakeProvider(({ path }) =>
      path.endsWith("responses") ? { status: 404 } : ONE[0],
    );
    vi.stubEnv("OPENAI_BASE_URL", `${url}/v1`);
    vi.stubEnv("OPENAI_API_KEY", KEY);
    const { flock } = testFlock({ model: "openai/local" });
    for (const name of ["first", "second"]) await asker(flock, name)();
    expect(requests.map(({ path }) => path)).toEqual([
      "/v1/responses",
      "/v1/chat/completions",
      "/v1/chat/completions",
    ]);
  });

  it("does not take OpenAI's own 404 for a missing API", async () => {
    const { ask, requests } = await setup("responses", [
      { status: 404, error: { message: "No such model." } },
    ]);
    await expect(ask()).rejects.toThrow("openai/fake failed with status 404: No such model.");
    expect(requests).toHaveLength(1);
  });
});

describe("a factory", () => {
  it.each([
    [openai, "OPENAI_API_KEY", "https://api.groq.com/openai/v1"],
    [anthropic, "ANTHROPIC_API_KEY", "https://api.deepseek.com/anthropic"],
  ])(
    "does not take a vendor's key to another's address (%#)",
    async (factory, variable, baseURL) => {
      vi.stubEnv(variable, KEY);
      const { url, requests } = await fakeProvider(ONE);
      const options = { model: "m", baseURL, fetch: divert(url) };
      await expect(askWith({ engine: factory(options) })()).rejects.toThrow(
        `${variable} is not sent`,
      );
      expect(requests).toEqual([]);
      expect(await askWith({ engine: factory({ ...options, apiKey: "theirs" }) })()).toEqual({
        n: 1,
      });
    },
  );

  it("sends a compatible server no key unless it is given one", async () => {
    vi.stubEnv("OPENAI_API_KEY", KEY);
    const { url, requests } = await fakeProvider(ONE);
    await askWith({
      engine: openaiCompatible({ model: "m", baseURL: url, headers: { "X-Team": "a" } }),
    })();
    expect(requests[0].headers.authorization).toBeUndefined();
    expect(requests[0].headers["x-team"]).toBe("a");
  });

  it.each([
    [openai, OpenAI],
    [openaiCompatible, OpenAI],
    [anthropic, Anthropic],
  ])("uses a ready client, without its retries (%#)", async (factory, Client) => {
    const { url, requests } = await fakeProvider([...ONE, { status: 500 }]);
    const client = new Client({ apiKey: KEY, baseURL: url });
    const ask = askWith({ engine: factory({ model: "m", client, maxRetries: 0 }) });
    expect(await ask()).toEqual({ n: 1 });
    await expect(ask()).rejects.toMatchObject({ status: 500 });
    expect(requests).toHaveLength(2);
  });
});

it.each([
  [() => new Flock("gpt-4.1"), '"provider/model"'],
  [() => new Flock("antropic/claude"), 'Did you mean "anthropic"?'],
  [() => new Flock("constructor/x"), "unknown provider"],
  [() => new Flock().agent("a").model("openai/m", { maxTokens: 5 }), 'no option "maxTokens"'],
  [() => openai({}), "model must be"],
  [() => openai({ model: "m", temperature: 3 }), "temperature must be a number from 0 to 2"],
  [() => openai({ model: "m", idleTimeout: "soon" }), "idleTimeout must be"],
  [() => openai({ model: "m", baseURL: "localhost:8000" }), "http://"],
  [() => openai({ model: "m", baseURL: "https://me:pass@example.com" }), "must not hold a user"],
  [() => openai({ model: "m", client: { chat: {} }, apiKey: KEY }), "both client and apiKey"],
  [() => anthropic({ model: "m", client: {} }), "@anthropic-ai/sdk"],
  [() => openaiCompatible({ model: "m" }), "needs a baseURL"],
])("refuses a mistake at the call (%#)", (make, message) => {
  expect(make).toThrow(message);
});

describe.each(APIS)("a key that %s echoes", (api) => {
  it.each([
    [{ status: 401, error: { message: `Incorrect API key: ${KEY}` } }],
    [{ status: 500, error: { message: `Bad ${KEY}` }, headers: { "retry-after-ms": "1" } }],
    [{ status: 400, error: { message: "Bad", sent: { key: KEY } }, headers: { "x-echo": KEY } }],
    [{ events: [{ type: "error", error: { type: "invalid_request_error", message: KEY } }] }],
    [{ raw: `<html>${"-".repeat(100)}${KEY}</html>` }],
    [{ text: `Not with ${KEY}`, stop: "refusal" }],
  ])("reaches no error, log, event or artifact (%#)", async (turn) => {
    const { flock, logs } = await setup(api, [turn]);
    const events = [];
    for (const name of ["run:failed", "artifact:published", "log"])
      flock.on(name, (event) => events.push(event));
    await flock.publish(Question, { text: "?" });
    const report = await flock.runUntilIdle({ throwOnError: false });

    expect(report.failures).toHaveLength(1);
    const everything = [report, logs, events, await flock.deadLetters()];
    expect(inspect(everything, { depth: 20, maxStringLength: null })).not.toContain(
      KEY.slice(0, 12),
    );
  });
});

it("refuses a key that cannot be a header without showing it", async () => {
  const error = await failure(
    askWith({ engine: openai({ model: "m", apiKey: `${KEY}\nmore` }) })(),
  );
  expect(error.message).toContain("line break");
  expect(inspect(error)).not.toContain(KEY);
});
