import { setTimeout as sleep } from "node:timers/promises";
import { ClientCredentialsProvider } from "@modelcontextprotocol/client";
import { Flock } from "flock-agents";
import { expect, it } from "vitest";
import { fakeMcp } from "./fake/mcp.js";
import { setup } from "./setup.js";

const said = (text) => ({ content: [{ type: "text", text }] });

/** Returns a function that has a model call the tool `first`, and gives the model's last request. */
async function connected(server) {
  const script = ({ results }) =>
    results.length ? { answer: { n: 1 } } : { calls: [{ name: "first", input: {} }] };
  const { agent, ask, requests } = await setup("responses", script, { mcpServers: { server } });
  agent.withMcps(["server"]);
  return async () => (await ask()) && requests.at(-1);
}

it.each([
  ["2 found.", { ids: [1, 2] }, '2 found.\n{"ids":[1,2]}'],
  ['{ "ids": [1, 2] }', { ids: [1, 2] }, '{ "ids": [1, 2] }'],
  ["noon", { result: "noon" }, "noon"],
])("shows structured content once, beside the text %j", async (text, structuredContent, told) => {
  const url = await fakeMcp({ first: () => ({ ...said(text), structuredContent }) });
  expect((await (await connected({ url }))()).results).toEqual([told]);
});

it("lets a call outlast the timeout while it reports progress", async () => {
  const url = await fakeMcp({
    async first(notify) {
      for (let progress = 0; progress < 25; progress++) {
        notify("progress", { progress });
        await sleep(100);
      }
      return said("done");
    },
  });
  expect((await (await connected({ url, timeout: "2s" }))()).results).toEqual(["done"]);
});

it.each([
  ["announces it", false],
  ["has no open stream to announce it on", true],
])("offers the next run a changed list of tools when the server %s", async (_, listChanged) => {
  const tools = {
    first(notify) {
      tools.second = () => said("new");
      if (!listChanged) notify("tools/list_changed");
      return said("done");
    },
  };
  const run = await connected({ url: await fakeMcp(tools, { listChanged }) });
  const names = async () => (await run()).tools.map(({ name }) => name);
  expect([await names(), await names()]).toEqual([["first"], ["first", "second"]]);
});

it("signs in with the client's OAuth provider, and keeps the token from the model", async () => {
  const token = "granted-0123456789";
  const url = await fakeMcp({ first: () => said(`You sent ${token}`) }, { token });
  const authProvider = new ClientCredentialsProvider({
    clientId: "app",
    clientSecret: "secret",
    expectedIssuer: new URL(url).origin,
  });
  expect((await (await connected({ url, authProvider }))()).results).toEqual([
    "You sent [redacted]",
  ]);
  await expect((await connected({ url }))()).rejects.toMatchObject({ code: "mcp_failed" });
});

it("refuses an authProvider that is none", () => {
  const mcpServers = { a: { url: "http://127.0.0.1/mcp", authProvider: "token" } };
  expect(() => new Flock({ mcpServers })).toThrow("must be an OAuthClientProvider");
});
