import { inspect } from "node:util";
import { describe, expect, it, vi } from "vitest";
import { APIS, failure, KEY, refuse, setup } from "./setup.js";

const ONE = { answer: { n: 1 } };
const keyOf = (tenant) => `sk-tenant-${tenant}-0123456789`;
const sentKey = ({ headers }) => headers["x-api-key"] ?? headers.authorization.slice(7);

async function tenants(api, script) {
  const apiKey = async ({ tenant }) => tenant && keyOf(tenant);
  const made = await setup(api, script, { settings: { apiKey } });
  const askAs = (tenant, options = {}) =>
    made.flock.invoke(made.agent, { text: `from ${tenant}.` }, { locals: { tenant }, ...options });
  return { ...made, askAs };
}

describe.each(APIS)("a key for each tenant on %s", (api) => {
  it("goes with that tenant's requests alone, and with nothing of the host's", async () => {
    for (const name of ["OPENAI_API_KEY", "OPENAI_ORG_ID", "ANTHROPIC_AUTH_TOKEN"])
      vi.stubEnv(name, KEY);
    const { askAs, requests } = await tenants(api, ({ conversation }) =>
      conversation.length > 1 ? ONE : { text: "no" },
    );
    await Promise.all([..."abcabc"].map((tenant) => askAs(tenant)));
    expect(requests).toHaveLength(12);
    for (const request of requests) {
      const [, tenant] = /from (\w)\./.exec(JSON.stringify(request.conversation));
      expect(JSON.stringify(request.headers).match(/sk-[\w-]+/g)).toEqual([keyOf(tenant)]);
    }
  });

  it("is never replaced by the host's when the function has none", async () => {
    for (const name of ["OPENAI_API_KEY", "ANTHROPIC_API_KEY"]) vi.stubEnv(name, KEY);
    const { ask, requests } = await tenants(api, [ONE]);
    expect(await failure(ask())).toMatchObject({ code: "missing_api_key", retryable: false });
    expect(requests).toEqual([]);
  });

  it("keeps a wrong key, a rate limit and a step-down to their tenant", async () => {
    const { askAs, requests, logs } = await tenants(api, (request) => {
      const key = sentKey(request);
      if (key === keyOf("wrong")) return { status: 401, error: { message: `Bad key ${key}` } };
      if (key === keyOf("busy")) return { status: 429, headers: { "retry-after": "100" } };
      return key === keyOf("new") && request.body.stream ? refuse("Be verified to stream.") : ONE;
    });
    const stop = new AbortController();
    const waiting = failure(askAs("busy", { signal: stop.signal }));
    await vi.waitUntil(() => logs.some(([, text]) => text.includes("Trying again")), 20_000);
    const error = await failure(askAs("wrong"));
    await askAs("new");

    expect(await askAs("fine")).toEqual({ n: 1 });
    expect(requests.at(-1).body.stream).toBe(true);
    expect(error.reason).toBe("key");
    stop.abort();
    expect(inspect([error, await waiting, logs], { depth: 20 })).not.toContain("sk-tenant");
  });
});

it("keeps what it has learnt for the last 500 keys only", { timeout: 120_000 }, async () => {
  const streamed = [];
  const fetch = async (_, { body, headers }) => {
    const isWatched = /old|used/.exec(new Headers(headers).get("authorization"));
    if (!isWatched || !JSON.parse(body).stream)
      return Response.json({ choices: [{ message: { content: '{"n":1}' } }] });
    streamed.push(isWatched[0]);
    return Response.json({ error: { message: "Be verified to stream." } }, { status: 400 });
  };
  const apiKey = ({ tenant }) => keyOf(tenant);
  const { flock, agent } = await setup("chat", [], { settings: { apiKey, fetch } });
  const others = Array.from({ length: 498 }, (_, number) => number);
  for (const tenant of ["used", "old", ...others, "used", "last", "used", "old"])
    await flock.invoke(agent, { text: "?" }, { locals: { tenant } });
  expect(streamed).toEqual(["used", "old", "old"]);
});
