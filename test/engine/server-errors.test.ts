import { inspect } from "node:util";
import { expect, it, vi } from "vitest";
import { fakeProvider } from "./fake/server.js";
import { APIS, asker, failure, KEY, refuse, setup, testFlock } from "./setup.js";

const ONE = { answer: { n: 1 } };
const NO_RETRY = { settings: { maxRetries: 0 } };
const withBody = (status, body) => ({ status, raw: JSON.stringify(body) });

it.each([
  ["in a list, as from Gemini", (message) => [{ error: { code: 400, message } }]],
  ["with no wrapper, as from vLLM", (message) => ({ object: "error", message })],
  ["under another key", (detail) => ({ detail })],
  ["as a string", (error) => ({ error })],
])("reads an error that comes %s", async (_, body) => {
  const { ask } = await setup("chat", ({ schema }) =>
    withBody(400, body(schema ? "Unknown name in response_format" : `Unlucky ${KEY}`)),
  );
  const error = await failure(ask());
  expect(error.message).toContain("Unlucky [redacted]");
  expect(inspect(error, { depth: 20 })).not.toContain(KEY);
});

it.each([
  ["Please try again in 11.054s.", 11_054],
  ["Please try again in 1m26.4s. Need more tokens?", 86_400],
  ["Please try again in 2h3m4s.", 7_384_000],
  ["Please try again in 20ms.", 20],
  ["Please retry in 34.5s.", 34_500],
  ["Please retry after 6 seconds.", 6000],
  ["Please try again in a while.", undefined],
])("takes the wait from the words %j", async (message, retryAfter) => {
  const events = [{ type: "error", code: "rate_limit_exceeded", message }];
  const { ask } = await setup("responses", [{ events }], NO_RETRY);
  expect(await failure(ask())).toMatchObject({ reason: "rate_limit", retryAfter });
});

it.each([
  ["server_error", { reason: "server" }],
  ["vector_store_timeout", { reason: "server" }],
  ["failed_to_download_image", { reason: "bad_request" }],
  ["image_too_small", { reason: "bad_request" }],
  ["data_residency_mismatch", { reason: "bad_request" }],
  ["bio_policy", { code: "model_filtered" }],
  ["image_content_policy_violation", { code: "model_filtered" }],
])("tells what a response that failed with %s means", async (code, expected) => {
  const response = { status: "failed", error: { code, message: "No." } };
  const { ask } = await setup(
    "responses",
    [{ events: [{ type: "response.failed", response }] }],
    NO_RETRY,
  );
  expect(await failure(ask())).toMatchObject(expected);
});

it.each([
  ["a page", { raw: "<html>Welcome</html>" }],
  ["a chat reply", { raw: '{"choices":[{"message":{"content":"Hello"}}]}' }],
  ["an error with status 200", { raw: '{"error":"Unexpected endpoint or method. (POST /x)"}' }],
  ["an error with status 500", { status: 500, error: { message: "not implemented" } }],
])("turns to Chat Completions when a server answers Responses with %s", async (_, turn) => {
  const { url, requests } = await fakeProvider(({ path }) => (path === "/responses" ? turn : ONE));
  vi.stubEnv("OPENAI_BASE_URL", url);
  vi.stubEnv("OPENAI_API_KEY", KEY);
  expect(await asker(testFlock().flock)()).toEqual({ n: 1 });
  expect(requests.map(({ path }) => path)).toEqual(["/responses", "/chat/completions"]);
});

it("keeps to Responses for a gateway's other models when one lacks it", async () => {
  const { url, requests } = await fakeProvider(({ path, body }) =>
    path === "/responses" && body.model === "old" ? refuse("No Responses API for it.") : ONE,
  );
  vi.stubEnv("OPENAI_BASE_URL", url);
  vi.stubEnv("OPENAI_API_KEY", KEY);
  const { flock } = testFlock();
  for (const name of ["old", "new"]) await asker(flock, name, `openai/${name}`)();
  expect(requests.map(({ path }) => path)).toEqual([
    "/responses",
    "/chat/completions",
    "/responses",
  ]);
});

it.each(APIS)("asks for replies in one piece where %s refuses to stream", async (api) => {
  const { ask, requests } = await setup(api, ({ body }) =>
    body.stream ? refuse("Your organization must be verified to stream this model.") : ONE,
  );
  expect([await ask(), await ask()]).toEqual([{ n: 1 }, { n: 1 }]);
  expect(requests.map(({ body }) => !!body.stream)).toEqual([true, false, false]);
});

it("keeps the cap, under its other name, when a server refuses max_tokens", async () => {
  const settings = { model: "o3", maxOutputTokens: 99 };
  const { ask, requests } = await setup("chat", [ONE], { settings });
  expect(await ask()).toEqual({ n: 1 });
  expect(requests.map(({ body }) => body.max_completion_tokens)).toEqual([undefined, 99]);
});

it("finds that OpenRouter has no host for a temperature, and keeps the best mode", async () => {
  const message = "No endpoints found that can handle the requested parameters.";
  const { ask, requests, logs } = await setup(
    "chat",
    ({ body }) => ("temperature" in body ? { status: 404, error: { message } } : ONE),
    { settings: { provider: "openrouter", temperature: 0 } },
  );
  expect(await ask()).toEqual({ n: 1 });
  expect(requests.at(-1).schema).toBeDefined();
  expect(logs).toContainEqual(
    expect.arrayContaining(["warn", expect.stringContaining("temperature")]),
  );
});
