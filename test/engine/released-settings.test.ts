import { openai, openaiCompatible } from "flock-agents";
import { expect, it, vi } from "vitest";
import { fakeProvider } from "./fake/server.js";
import { APIS, asker, divert, KEY, makeTool, setup, testFlock } from "./setup.js";

const ONE = { answer: { n: 1 } };

async function keySentBy(makeEngine) {
  const { url } = await fakeProvider([ONE]);
  let sent = "nothing yet";
  const fetch = (address, init) => {
    sent = new Headers(init.headers).get("authorization");
    return divert(url)(address, init);
  };
  await asker(testFlock({ engine: makeEngine({ model: "fake", fetch }) }).flock)();
  return sent;
}

it.each([
  ["mistral", "https://api.mistral.ai/v1"],
  ["xai", "https://api.x.ai/v1"],
])("%s keeps working as a server's name and as an address", async (provider, baseURL) => {
  const own = (options) => openaiCompatible({ ...options, provider, baseURL: "http://own.test" });
  expect(await keySentBy(own)).toBe(null);

  vi.stubEnv(`${provider.toUpperCase()}_API_KEY`, "vendor-key");
  expect(await keySentBy(own)).toBe(null);
  const hosted = (options) => openaiCompatible({ ...options, provider, baseURL });
  expect(await keySentBy(hosted)).toBe("Bearer vendor-key");

  vi.stubEnv("OPENAI_API_KEY", KEY);
  const relocated = (options) => openai({ ...options, baseURL, api: "chat" });
  expect(await keySentBy(relocated)).toBe(`Bearer ${KEY}`);
});

it.each(APIS)("extraBody on %s may define one of the agent's tools anew", async (api) => {
  const schema = { type: "object", properties: {} };
  const spec = { name: "look", description: "Mine." };
  const mine = {
    chat: { type: "function", function: { ...spec, parameters: schema } },
    responses: { type: "function", ...spec, parameters: schema, strict: false },
    messages: { ...spec, input_schema: schema },
  }[api];
  const { agent, ask, requests, logs } = await setup(
    api,
    [{ calls: [{ name: "look", input: {} }] }, ONE],
    { settings: { extraBody: { tools: [mine] }, outputMode: "prompt" } },
  );
  agent.withTools(makeTool("look", () => "seen"));
  await ask();
  expect(requests[0].body.tools).toEqual([mine]);
  expect(requests[1].results).toEqual(["seen"]);
  expect(JSON.stringify(logs)).toContain("extraBody replaces");
});
