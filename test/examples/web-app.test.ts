import { once } from "node:events";
import { serve } from "@hono/node-server";
import { expect, onTestFinished, test, vi } from "vitest";
import { supportFlock } from "../../examples/web-app/agents.js";
import { createApp } from "../../examples/web-app/app.js";
import { start } from "./process.js";

const ORIGIN = "https://app.example";
const ticket = { text: "I was charged twice." };

async function open({ evaluate = () => ({ team: "billing" }), ...options } = {}) {
  const flock = supportFlock({ engine: { evaluate } });
  const app = createApp(flock, { token: "secret", origins: [ORIGIN], ...options });
  const server = serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0 });
  await once(server, "listening");
  onTestFinished(async () => {
    await flock.close();
    server.closeAllConnections();
    server.close();
  });
  const request = (path, { headers = {}, ...init } = {}) =>
    fetch(`http://127.0.0.1:${server.address().port}${path}`, {
      ...init,
      headers: { Authorization: "Bearer secret", ...headers },
    });
  const post = (path, value, headers = {}) =>
    request(path, { method: "POST", body: JSON.stringify(value), headers });
  const json = async (path) => (await request(path)).json();
  return { flock, request, post, json };
}

const allowedOrigin = (response) => response.headers.get("Access-Control-Allow-Origin");

test("an artifact is published once for its idempotency key, and its workflow can be read", async () => {
  const { flock, post, json } = await open();
  const response = await post("/api/artifacts/Ticket", ticket, { "Idempotency-Key": "k" });
  expect(response.status).toBe(201);
  const { id, correlationId, seq } = await response.json();
  expect(
    (await (await post("/api/artifacts/Ticket", ticket, { "Idempotency-Key": "k" })).json()).id,
  ).toBe(id);
  await flock.runUntilIdle();

  expect(await json("/api/artifacts?type=Assignment")).toMatchObject([
    { payload: { queue: "billing-inbox" } },
  ]);
  expect(await json(`/api/artifacts?after=${seq}&limit=1`)).toMatchObject([{ type: "Triage" }]);
  expect(await json(`/api/workflows/${correlationId}`)).toMatchObject({
    status: "completed",
    artifacts: 3,
  });
  expect((await json(`/api/artifacts/${id}/explanation`)).map(({ outcome }) => outcome)).toEqual([
    "ran",
    "ran",
  ]);
});

test("concurrent requests each get their own workflow", async () => {
  const { post } = await open();
  const texts = Array.from({ length: 20 }, (_, index) => `ticket ${index}`);
  const results = await Promise.all(
    texts.map(async (text) => (await post("/api/workflows/Ticket", { text })).json()),
  );
  expect(results.map(({ artifacts }) => artifacts.map(({ payload }) => payload.text))).toEqual(
    texts.map((text) => [text, undefined, text]),
  );
});

test("a tool gets the signed-in customer of its own request", async () => {
  const sessions = new Map(["u1", "u2"].map((id) => [`session-${id}`, { id }]));
  const seen = [];
  const evaluate = async ({ input, tools, signal }) => {
    await new Promise((resolve) => setTimeout(resolve, 5));
    seen.push([input.text, await tools[0].execute({}, { agent: "triage", signal })]);
    return { team: "billing" };
  };
  const { flock, post, request } = await open({ evaluate, sessions });
  const as = (id) => ({ Authorization: `Bearer session-${id}` });
  const [first] = await Promise.all([
    post("/tickets", { text: "u1" }, as("u1")),
    post("/tickets", { text: "u2" }, as("u2")),
    post("/api/workflows/Ticket", { text: "operator" }),
  ]);
  expect(await first.json()).toEqual({ queue: "billing-inbox", text: "u1" });
  expect(Object.fromEntries(seen)).toEqual({
    u1: [{ item: "kettle", status: "charged twice" }],
    u2: [{ item: "lamp", status: "held at customs" }],
    operator: "No customer is signed in.",
  });

  const count = await flock.store.count();
  expect((await post("/tickets", ticket, as("u3"))).status).toBe(401);
  expect((await post("/tickets", { text: 7 }, as("u1"))).status).toBe(400);
  expect((await request("/api/artifacts", { headers: as("u1") })).status).toBe(401);
  expect(await flock.store.count()).toBe(count);
});

test("agents and types are listed, and an agent runs by its name", async () => {
  const { flock, post, json } = await open();
  expect((await json("/api/agents")).map(({ name }) => name)).toEqual(["triage", "assign"]);
  expect((await json("/api/types")).find(({ name }) => name === "Ticket").schema.required).toEqual([
    "text",
  ]);
  const response = await post("/api/agents/assign/invoke", [ticket, { team: "account" }]);
  expect(await response.json()).toEqual({ output: { ...ticket, queue: "account-inbox" } });
  expect(await flock.store.count()).toBe(0);
});

test("health, metrics and the report", async () => {
  const { flock, request, post } = await open();
  await post("/api/workflows/Ticket", ticket);
  expect(await (await request("/metrics")).text()).toMatch(
    /^flock_runs_total\{agent="triage",status="completed"\} 1$/m,
  );
  const report = await request("/api/report");
  expect(report.headers.get("Content-Type")).toContain("text/html");
  expect(await report.text()).toContain("billing-inbox");
  expect(await (await request("/health", { headers: { Authorization: "" } })).json()).toMatchObject(
    { state: "open" },
  );
  await flock.close();
  expect((await request("/health")).status).toBe(503);
});

test("artifacts arrive as server-sent events, until the flock closes", async () => {
  const { flock, request, post } = await open();
  const events = await request("/api/events?type=Assignment");
  expect(events.headers.get("Content-Type")).toBe("text/event-stream");
  await post("/api/workflows/Ticket", { text: "one\n\ndata: two" });
  await flock.close();
  const sent = [...(await events.text()).matchAll(/^data: (.*)$/gm)].map(
    ([, data]) => JSON.parse(data).payload.text,
  );
  expect(sent).toEqual(["one\n\ndata: two"]);
});

test.each([
  ["POST", "/api/artifacts/Ticket", '{"text":7}', 400, "text"],
  ["POST", "/api/artifacts/Ticket", "{", 400, "must be JSON"],
  ["POST", "/api/agents/assign/invoke", "{}", 400, "[Ticket, Triage]"],
  ["GET", "/api/artifacts?limit=many", undefined, 400, "limit"],
  ["POST", "/api/artifacts/Tiket", "{}", 404, "Did you mean"],
  ["POST", "/api/agents/nobody/invoke", "{}", 404, "no agent"],
  ["GET", "/api/workflows/none", undefined, 404, "no workflow"],
  ["GET", "/api/artifacts/none/explanation", undefined, 404, "no artifact"],
])("%s %s with %s is a %i", async (method, path, body, status, message) => {
  const response = await (await open()).request(path, { method, body });
  expect([response.status, await response.text()]).toEqual([
    status,
    expect.stringContaining(message),
  ]);
});

test("an agent's failure is a 500 that gives nothing away", async () => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  const { post } = await open({ evaluate: () => Promise.reject(new Error("the inner cause")) });
  const response = await post("/api/workflows/Ticket", ticket);
  expect([response.status, await response.json()]).toEqual([
    500,
    { code: "internal", message: "The request failed." },
  ]);
  expect(logged.mock.calls[0][0].message).toContain("the inner cause");
});

test("a preflight needs no token, and only listed origins pass", async () => {
  const { request } = await open();
  const preflight = (path, Origin) =>
    request(path, {
      method: "OPTIONS",
      headers: { Authorization: "", Origin, "Access-Control-Request-Method": "POST" },
    });
  const listed = await preflight("/api/artifacts/Ticket", ORIGIN);
  expect([listed.status, allowedOrigin(listed)]).toEqual([204, ORIGIN]);
  expect(listed.headers.get("Access-Control-Allow-Headers")).toContain("Authorization");
  expect(
    allowedOrigin(await preflight("/api/artifacts/Ticket", "https://other.example")),
  ).toBeNull();
  expect(allowedOrigin(await preflight("/health", "https://other.example"))).toBe("*");
  expect(allowedOrigin(await preflight("/metrics", ORIGIN))).toBeNull();
});

test("a wrong token is refused in a way the page can read", async () => {
  const { request } = await open();
  for (const path of ["/api/agents", "/metrics"]) {
    expect((await request(path, { headers: { Authorization: "Bearer wrong" } })).status).toBe(401);
  }
  expect(
    allowedOrigin(
      await request("/api/agents", { headers: { Authorization: "Bearer wrong", Origin: ORIGIN } }),
    ),
  ).toBe(ORIGIN);
});

test("the body limit and the rate limit refuse, and nothing is stored", async () => {
  const { flock, request, post } = await open({ maxBodyBytes: 100, requestsPerMinute: 2 });
  expect((await post("/api/artifacts/Ticket", { text: "x".repeat(200) })).status).toBe(413);
  expect((await request("/api/agents")).status).toBe(200);
  expect((await post("/api/artifacts/Ticket", ticket)).status).toBe(429);
  expect(await flock.store.count()).toBe(0);
});

test("the server binds to loopback, and ends cleanly on SIGTERM", async () => {
  const { child, printed, exited } = start("web-app/server", {
    PORT: "0",
    API_TOKEN: "secret",
    HOST: undefined,
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  await vi.waitFor(
    () => expect(printed.stdout).toMatch(/Listening on http:\/\/127\.0\.0\.1:\d+/),
    25_000,
  );
  const url = /http:\S+/.exec(printed.stdout)[0];
  const response = await fetch(`${url}/api/workflows/Ticket`, {
    method: "POST",
    body: JSON.stringify(ticket),
    headers: { Authorization: "Bearer secret" },
  });
  expect((await response.json()).status).toBe("completed");
  child.kill("SIGTERM");
  expect(await exited).toMatchObject({ code: 0, stdout: expect.stringContaining("made-up data") });
});
