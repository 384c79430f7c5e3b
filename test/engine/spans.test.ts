import Anthropic from "@anthropic-ai/sdk";
import { SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { TracerProvider } from "@opentelemetry/sdk-trace";
import { anthropic, tool } from "flock-agents";
import { afterEach, expect, it } from "vitest";
import { z } from "zod";
import { APIS, KEY, setup } from "./setup.js";

function collectSpans() {
  const spans = [];
  const done = async () => {};
  const processor = {
    onStart() {},
    onEnd: (span) => spans.push(span),
    forceFlush: done,
    shutdown: done,
  };
  trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [processor] }));
  return spans;
}
afterEach(() => trace.disable());

const look = tool({
  name: "look",
  description: "Looks.",
  input: z.object({}),
  execute: () => "a heron",
});
const SCRIPT = [
  { status: 500, headers: { "retry-after-ms": "1" } },
  { calls: [{ name: "look", input: {} }] },
  { answer: { n: 1 } },
];

it.each(APIS)(
  "makes one span for each request and tool call on %s, without content",
  async (api) => {
    const spans = collectSpans();
    const { agent, ask } = await setup(api, SCRIPT);
    agent.withTools(look);
    await ask("a walrus");

    const own = spans.filter(({ name }) => /^(chat|execute_tool) /.test(name));
    expect(own.map(({ name }) => name)).toEqual([
      "chat fake",
      "chat fake",
      "execute_tool look",
      "chat fake",
    ]);
    expect(spans.filter(({ kind }) => kind === SpanKind.CLIENT)).toHaveLength(3);
    expect(own[0].status.code).toBe(SpanStatusCode.ERROR);
    expect(own[2].attributes).toMatchObject({
      "gen_ai.tool.name": "look",
      "gen_ai.tool.type": "function",
    });
    expect(own[3].attributes).toMatchObject({
      "gen_ai.operation.name": "chat",
      "gen_ai.provider.name": { responses: "openai", chat: "compatible", messages: "anthropic" }[
        api
      ],
      "gen_ai.request.model": "fake",
      "gen_ai.response.model": "fake-2030",
      "gen_ai.usage.input_tokens": 100,
      "gen_ai.usage.cache_read.input_tokens": 40,
      "gen_ai.usage.reasoning.output_tokens": 5,
    });
    expect(JSON.stringify(spans.map(({ attributes }) => attributes))).not.toMatch(/walrus|heron/);
  },
);

it("records content when asked to", async () => {
  const spans = collectSpans();
  const { agent, ask } = await setup("chat", SCRIPT, { tracing: { capturePayloads: true } });
  agent.withTools(look);
  await ask("a walrus");
  const all = Object.assign({}, ...spans.map(({ attributes }) => attributes));
  expect(all["gen_ai.input.messages"]).toContain("walrus");
  expect(all["gen_ai.tool.call.result"]).toContain("heron");
});

it("turns off the spans of a ready Anthropic client", async () => {
  const spans = collectSpans();
  const { agent, ask, url } = await setup("messages", [{ answer: { n: 1 } }]);
  agent.withEngine(
    anthropic({ model: "own", client: new Anthropic({ apiKey: KEY, baseURL: url }) }),
  );
  await ask();
  expect(spans.filter(({ kind }) => kind === SpanKind.CLIENT).map(({ name }) => name)).toEqual([
    "chat own",
  ]);
});
