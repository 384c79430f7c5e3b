import { anthropic } from "@ai-sdk/anthropic";
import { openai } from "@ai-sdk/openai";
import {
  createUIMessageStream,
  createUIMessageStreamResponse,
  dynamicTool,
  jsonSchema,
  tool,
  wrapLanguageModel,
} from "ai";
import { Flock, flockType } from "flock-agents";
import { aiSdkEngine, aiSdkTools, toUIMessageStream } from "flock-agents/ai-sdk";
import { z } from "zod";

const Message = flockType("Message", z.string());
const flock = new Flock({ engine: aiSdkEngine("openai/gpt-4.1") });

aiSdkEngine(openai("gpt-4.1"), { hostedTools: { search: openai.tools.webSearch() } });
aiSdkEngine(wrapLanguageModel({ model: anthropic("claude-sonnet-5-5"), middleware: [] }), {
  providerOptions: { anthropic: { thinking: { type: "adaptive" } } },
});
// @ts-expect-error: it is no language model.
aiSdkEngine(openai.embedding("text-embedding-3-small"));

const weather = tool({
  inputSchema: z.object({ city: z.string() }),
  needsApproval: ({ city }) => city === "Oslo",
  execute: async ({ city }) => ({ city, celsius: 21 }),
  toModelOutput: ({ output }) => ({ type: "text", value: `${output.celsius}` }),
});
const echo = dynamicTool({
  inputSchema: jsonSchema({ type: "object" }),
  execute: (input) => input,
});
flock.agent("guide").withTools(...aiSdkTools({ weather, echo }));
// @ts-expect-error: a tool of the AI SDK needs the adapter.
flock.agent("guide").withTools(weather);

createUIMessageStreamResponse({ stream: toUIMessageStream(flock.stream(Message, "")) });
createUIMessageStream({
  execute: ({ writer }) => writer.merge(toUIMessageStream(flock.follow("a", { partial: true }))),
});
