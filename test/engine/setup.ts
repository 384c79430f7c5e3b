import { anthropic, Flock, flockType, openai, openaiCompatible, tool } from "flock-agents";
import { afterEach, beforeEach, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { fakeProvider, type Script } from "./fake/server.js";

// No test may find a real key, or reach anything but its own servers.
const realFetch = globalThis.fetch;
beforeEach(() => {
  for (const name of Object.keys(process.env)) {
    if (
      /^(OPENAI|ANTHROPIC|AZURE|GEMINI|GROQ|DEEPSEEK|MISTRAL|XAI|OPENROUTER|OLLAMA)_|^DEFAULT_MODEL$/.test(
        name,
      )
    ) {
      vi.stubEnv(name, undefined);
    }
  }
  vi.stubGlobal("fetch", async (url, init) => {
    if (new URL(url).hostname !== "127.0.0.1") throw new Error(`A test tried to reach ${url}.`);
    return realFetch(url, init);
  });
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
});

export const KEY = "sk-test-0123456789abcdef";
export const APIS = ["responses", "chat", "messages"] as const;

export const Question = flockType("Question", z.object({ text: z.string() }));
export const Answer = flockType("Answer", z.object({ n: z.number() }));

/** A `fetch` that takes requests for any host to a fake, and notes where they were headed. */
export function divert(target: string, seen: string[] = []) {
  return (url, init) => {
    seen.push(String(url));
    return realFetch(target + new URL(url).pathname, init);
  };
}

/** A pass of test/ai-sdk puts its engine here, to run these tests on it. */
export const engines = { standIn: undefined };

export function engineFor(api, url, settings = {}) {
  if (engines.standIn) return engines.standIn(api, url, settings);
  const options = { model: "fake", apiKey: KEY, ...settings };
  if (api === "chat") return openaiCompatible({ ...options, baseURL: `${url}/v1` });
  return (api === "messages" ? anthropic : openai)({ ...options, fetch: divert(url) });
}

export function testFlock(options = {}) {
  const logs = [];
  const logger = Object.fromEntries(
    ["debug", "info", "warn", "error"].map((level) => [
      level,
      (...args) => logs.push([level, ...args]),
    ]),
  );
  const flock = new Flock({ logger, ...options });
  onTestFinished(() => flock.close());
  return { flock, logs };
}

/** A flock with one model agent, from Question to `type`, on a fake provider. */
export async function setup(
  api,
  script: Script,
  { type = Answer, settings = {}, ...options } = {},
) {
  const server = await fakeProvider(script);
  const { flock, logs } = testFlock({ engine: engineFor(api, server.url, settings), ...options });
  const agent = flock.agent("solver").consumes(Question).publishes(type);
  const chunks = [];
  flock.on("run:chunk", ({ chunk }) => chunks.push(chunk));
  const ask = (text = "How many?") => flock.invoke(agent, { text });
  return { ...server, flock, agent, logs, chunks, ask };
}

/** Adds an agent from Question to Answer, and returns a function that runs it. */
export function asker(flock, name = "solver", model = undefined, settings = {}) {
  const agent = flock.agent(name).consumes(Question).publishes(Answer);
  if (model) agent.model(model, settings);
  return () => flock.invoke(agent, { text: "?" });
}

export function makeTool(name, execute, input = z.object({})) {
  return tool({ name, description: "A tool.", input, execute });
}

/** A turn that refuses the request. */
export function refuse(message) {
  return { status: 400, error: { type: "invalid_request_error", message } };
}

/** What a promise rejects with. */
export function failure(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(value)}.`)),
    (error) => error,
  );
}

/** The answer so far, as a consumer of `run:chunk` would show it. */
export function shown(chunks) {
  return chunks.reduce(
    (text, chunk) =>
      chunk.type === "discard" ? "" : text + (chunk.type === "text" ? chunk.text : ""),
    "",
  );
}
