import { inspect } from "node:util";
import { openaiEmbed } from "flock-agents";
import OpenAI from "openai";
import { expect, test, vi } from "vitest";
import { failure, KEY } from "../engine/setup.js";
import { fakeEmbeddings, replyTo, vectorOf } from "./fake-embeddings.js";

async function setup(script = undefined, options = {}) {
  const server = await fakeEmbeddings(script);
  const embed = openaiEmbed({ model: "small", baseURL: server.url, apiKey: KEY, ...options });
  return { ...server, embed };
}
const TEXTS = ["refund", "crash crash", "parcel"];

test("asks for floats, and returns a vector for each text", async () => {
  const { embed, requests } = await setup(undefined, { dimensions: 4 });
  expect(await embed(TEXTS)).toEqual(TEXTS.map(vectorOf));
  expect(await embed([])).toEqual([]);
  expect(requests).toMatchObject([
    {
      path: "/v1/embeddings",
      headers: { authorization: `Bearer ${KEY}` },
      body: { model: "small", input: TEXTS, dimensions: 4, encoding_format: "float" },
    },
  ]);
});

test.each([
  ["in another order", (data) => data.toReversed()],
  ["without an index", (data) => data.map(({ embedding }) => ({ embedding }))],
])("reads vectors that come %s", async (_, change) => {
  const { embed } = await setup(({ body }) => ({
    body: { data: change(replyTo(body.input).data) },
  }));
  expect(await embed(TEXTS)).toEqual(TEXTS.map(vectorOf));
});

test.each([
  ["too few", (data) => data.slice(1)],
  ["one index twice", (data) => data.map((item) => ({ ...item, index: 0 }))],
  ["base64", (data) => data.map((item) => ({ ...item, embedding: "AACAPw==" }))],
  ["two sizes", (data) => data.with(0, { index: 0, embedding: [1] })],
])("refuses a reply with %s", async (_, change) => {
  const { embed } = await setup(({ body }) => ({
    body: { data: change(replyTo(body.input).data) },
  }));
  expect(await failure(embed(TEXTS))).toMatchObject({
    code: "model_invalid_reply",
    message: expect.stringMatching(/^openai\/small .* expected 3 vectors/),
  });
});

test("splits a list by the count and the size that OpenAI takes", async () => {
  const { embed, requests } = await setup();
  const many = Array.from({ length: 2050 }, (_, index) => TEXTS[index % 3]);
  expect(await embed(many)).toEqual(many.map(vectorOf));
  await embed(Array(40).fill("x".repeat(8000)));
  expect(requests.map(({ body }) => body.input.length)).toEqual([2048, 2, 37, 3]);
});

test("tries again after transient failures, up to maxRetries", async () => {
  const busy = (status) => ({ status, headers: { "retry-after-ms": "1" }, body: {} });
  const { embed, requests } = await setup((_, number) => [busy(429), busy(500)][number]);
  expect(await embed(TEXTS)).toEqual(TEXTS.map(vectorOf));
  expect(requests).toHaveLength(3);

  const down = await setup(() => busy(500), { maxRetries: 1 });
  expect(await failure(down.embed(TEXTS))).toMatchObject({ reason: "server", status: 500 });
  expect(down.requests).toHaveLength(2);
});

test.each([
  [401, { message: `Incorrect API key provided: ${KEY}` }, "key"],
  [429, { message: "No credit.", code: "insufficient_quota" }, "quota"],
  [200, { message: "No such model.", type: "invalid_request_error" }, "bad_request"],
])("gives up at once on status %s with %j, and shows no key", async (status, error, reason) => {
  const { embed, requests } = await setup(() => ({ status, body: { error } }));
  const thrown = await failure(embed(TEXTS));
  expect(thrown).toMatchObject({ code: "model_request", reason });
  expect(inspect(thrown, { depth: 9 })).not.toContain(KEY);
  expect(requests).toHaveLength(1);
});

test("a silent server is given up on, and an abort closes the request", async () => {
  const silent = await setup(() => "stall", { idleTimeout: 50, maxRetries: 0 });
  expect((await failure(silent.embed(TEXTS))).message).toMatch(/silent for 50 ms/);

  const { embed, requests } = await setup(() => "stall");
  const controller = new AbortController();
  const failed = failure(embed(TEXTS, { signal: controller.signal }));
  await vi.waitFor(() => expect(requests).toHaveLength(1), 10_000);
  controller.abort("enough");
  expect(await failed).toBe("enough");
  await requests[0].closed;
});

test("the key in the environment goes to OpenAI's address, and to no baseURL of another server", async () => {
  const { url, requests } = await fakeEmbeddings();
  expect(await failure(openaiEmbed({ model: "m" })(TEXTS))).toMatchObject({
    code: "missing_api_key",
  });
  vi.stubEnv("OPENAI_API_KEY", KEY);
  vi.stubEnv("OPENAI_BASE_URL", url);
  vi.stubEnv("OLLAMA_BASE_URL", url);
  await openaiEmbed({ model: "m" })(TEXTS);
  await openaiEmbed({ model: "m", baseURL: url })(TEXTS);
  await openaiEmbed({ model: "m", provider: "ollama" })(TEXTS);
  await openaiEmbed({ model: "m", client: new OpenAI({ baseURL: url, apiKey: "own" }) })(TEXTS);
  expect(requests.map(({ headers }) => headers.authorization)).toEqual([
    `Bearer ${KEY}`,
    undefined,
    undefined,
    "Bearer own",
  ]);
});

test("mistakes are refused before anything is sent", async () => {
  expect(() => openaiEmbed({})).toThrow(/model must be a non-empty string/);
  expect(() => openaiEmbed({ model: "m", dimension: 3 })).toThrow(/Did you mean "dimensions"/);
  expect(() => openaiEmbed({ model: "m", provider: "anthropic" })).toThrow(/no embeddings API/);
  expect(() => openaiEmbed({ model: "m", provider: "mine" })).toThrow(/needs a baseURL/);
  const { embed, requests } = await setup();
  await expect(embed(["a", ""])).rejects.toThrow(/none of them empty/);
  await expect(embed("a")).rejects.toThrow(/an array of strings/);
  expect(requests).toEqual([]);
});
