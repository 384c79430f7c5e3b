import { createAnthropic } from "@ai-sdk/anthropic";
import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { KEY } from "../engine/setup.js";

/** A model of the provider package that speaks `api`, on a fake provider. */
export function sdkModel(api, url) {
  const options = { baseURL: `${url}/v1`, apiKey: KEY };
  if (api === "responses") return createOpenAI(options)("gpt-5");
  if (api === "messages") return createAnthropic(options)("claude-sonnet-5-5");
  const habits = { name: "local", includeUsage: true, supportsStructuredOutputs: true };
  return createOpenAICompatible({ ...options, ...habits })("fake");
}
