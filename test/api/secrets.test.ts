import { Readable } from "node:stream";
import { inspect } from "node:util";
import { anthropic, Context, Flock, flockType, openai, openaiCompatible } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { sqliteStore } from "flock-agents/sqlite";
import { setupTracing } from "flock-agents/tracing";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { fail } from "../control/setup.js";

const Note = flockType("Note", z.object({ text: z.string() }));
const logger = { debug() {}, info() {}, warn() {}, error() {} };
const agent = () => new Flock().agent("a");

/** All that a logger could print of the error that `call` must fail with. */
async function errorOf(call) {
  try {
    await call();
  } catch (error) {
    return inspect(error, { depth: 10 });
  }
  throw new Error(`${call} did not fail`);
}

const KEYS = [
  "hunter2",
  "correct-horse-battery",
  "9f86d081884c7d659a2feaa0c55ad015",
  "0b1f6c52-7d0e-4b7a-9c55-3f2a81d4e6b9",
  "wJalrXUtnFEMI7K7MDENGbPxRfiCY==",
];

describe.each(KEYS)("the misplaced key %s", (key) => {
  const url = `postgres://app:${key}@127.0.0.1:9/db`;
  it.each([
    (value) => new Flock(value),
    (value) => new Flock({ model: value }),
    (value) => new Flock({ store: value }),
    (value) => new Flock({ engine: value }),
    (value) => new Flock({ logger: { ...logger, warn: value } }),
    (value) => new Flock({ concurrency: value }),
    (value) => new Flock({ retention: { maxAge: value } }),
    (value) => new Flock({ mcpServers: { a: value } }),
    (value) => new Flock({ mcpServers: { a: { command: [value] } } }),
    (value) => openai(value),
    (value) => anthropic({ model: "m", temperature: value }),
    (value) => openai({ model: "m", api: value }),
    (value) => openaiCompatible({ model: "m", baseURL: value }),
    (value) => postgresStore({ connectionString: url, publishOnly: value }),
    (value) => sqliteStore("a.db", value),
    (value) => setupTracing(value),
    (value) => setupTracing({ exporters: value }),
    (value) => Context.redacted({ patterns: value }),
    (value) => agent().model(value),
    (value) => agent().withTools(value),
    (value) => agent().schedule({ cron: value }),
  ])("is not in the error of %s", async (call) => {
    for (const value of [url, { credential: key }, [key], new URL(url)])
      expect(await errorOf(() => call(value))).not.toContain(key);
    if (!`${call}`.match(/cron|command/)) expect(await errorOf(() => call(key))).not.toContain(key);
  });

  it.each([
    () => sqliteStore(url),
    () => sqliteStore(`host=db password=${key}`),
    () => setupTracing({ file: url }),
    () => openai({ model: url }),
    () => openai({ model: "m", [url]: 1 }),
    () => new Flock(`openai/sk-${key.repeat(3)}`),
    () => new Flock().store.exportJsonl(url),
    () => new Flock().store.importJsonl(url),
    () => agent().withMcps([url]),
  ])("is not taken for a path or a name by %s", async (call) => {
    expect(await errorOf(call)).not.toContain(key);
  });
});

describe.each([
  ["postgres://app:swordfish@localhost/db", "swordfish"],
  ["app:swordfish@127.0.0.1:9/db", "swordfish"],
  ["sk-Zq8w7e6r5t4y", "Zq8w7e6r5t4y"],
  ["sk-proj-made-up-of-plain-words-only", "plain-words"],
  ["Bearer Zq8w7e6r5t4y", "Zq8w7e6r5t4y"],
  ["board?token=swordfish", "swordfish"],
])("%s in the place of a name, an id or a path", (value, secret) => {
  const Counts = flockType("Counts", z.record(z.string(), z.number()));
  it.each([
    () => new Flock().invoke(value, {}),
    () => new Flock().respond(value, {}),
    () => new Flock().status(value),
    () => new Flock().agent(value).timeout(-1),
    () => new Flock({ prices: { [value]: 1 } }),
    () => new Flock().publish(Counts, { [value]: "a" }).catch(({ message }) => fail(message)),
    () => flockType(value, 1),
    () => openai({ model: value }),
    () => openai({ model: "m", headers: { a: `${value}\nb` } }),
    () => sqliteStore(value),
    () => new Flock().store.importJsonl(value),
    () => new Flock().store.importJsonl(Readable.from([value])),
  ])("is not in the error of %s", async (call) => {
    expect(await errorOf(call)).not.toContain(secret);
  });
});

it.each([KEYS[2], "vendor-Zq8w7e6r5t4y"])(
  "hides the model %s when the provider refuses it",
  async (model) => {
    const fetch = async () =>
      Response.json({ error: { message: `no model ${model}` } }, { status: 404 });
    const engine = openaiCompatible({ model, baseURL: "http://127.0.0.1:9", fetch });
    const flock = new Flock({ engine });
    flock.agent("a").consumes(Note).publishes(Note);
    const error = await errorOf(() => flock.invoke("a", { text: "" }));
    expect(error).toContain("no model [redacted]");
    expect(error).not.toContain(model);
  },
);

it("takes names that only resemble a key or a login", () => {
  for (const model of ["sk-7b-instruct", "llama3:8b@sha256:0abc", "claude-sonnet@20250101"])
    expect(openai({ model })).toHaveProperty("evaluate");
  expect(() => new Flock().getType("sk-learn-bot")).toThrow('"sk-learn-bot"');
  for (const path of ["sk-2024-sales.db", "C:\\Users\\a@b.c\\board.db"])
    expect(sqliteStore(path)).toHaveProperty("backend");
});

it.each([
  [() => new Flock({ store: "postgres://db/x" }), "not a URL."],
  [() => new Flock({ store: { path: "a" } }), "not an object with { path }."],
  [() => new Flock({ store: new Map() }), "not an instance of Map."],
  [() => new Flock({ concurrency: "4" }), 'not "4".'],
  [() => new Flock({ maxAgentIteration: 4 }), 'no option "maxAgentIteration"'],
  [() => agent().timeout("5 minutes"), 'not "5 minutes".'],
  [() => openai({ model: "m", api: "response" }), 'cannot be "response"'],
])("still says what was wrong in %s", (call, message) => {
  expect(call).toThrow(message);
});

it.each([
  (key) => ({ command: "./no-such-server", args: ["--token", key] }),
  (key) => ({ command: `./no-such-server --token=${key}` }),
  (key) => ({
    command: process.execPath,
    args: [
      "-e",
      "console.error(process.argv[1], new URL(process.argv[2]).password)",
      key,
      `db://u:${key}@h`,
    ],
  }),
  (key) => ({
    url: `http://127.0.0.1:9/s/${key}/mcp?k=${key}`,
    fetch: async (url) => new Response(`Cannot POST ${url}`, { status: 404 }),
  }),
])("keeps an MCP server's arguments and address out of its failure (%#)", async (server) => {
  const flock = new Flock({ logger, mcpServers: { a: server(KEYS[2]) } });
  const user = flock.agent("user").consumes(Note).publishes(Note).withMcps(["a"]);
  user.withEngine(
    openai({
      model: "m",
      apiKey: "k",
      baseURL: "http://127.0.0.1:9",
      fetch: () => Promise.reject(),
    }),
  );
  const error = await errorOf(() => flock.invoke(user, { text: "" }).finally(() => flock.close()));
  expect(error).toContain("mcp_failed");
  expect(error).not.toContain(KEYS[2]);
});
