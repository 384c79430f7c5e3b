import type OpenAI from "openai";
import type { Provider } from "../providers.js";
import { OPENAI_STRICT } from "../schema/dialects.js";
import { ChatReader } from "./chat-reader.js";
import type { Part, Protocol } from "./protocol.js";

/** Chat Completions, as OpenAI and the many servers that imitate it speak it. */
export const chat: Protocol = {
  api: "chat",
  dialect: OPENAI_STRICT,
  noToolChoice: "none",
  fixedFields: ({ model, provider, settings, system, tools, format }) => ({
    model,
    messages: [{ role: "system", content: system }],
    stream: settings.stream,
    stream_options: settings.stream ? { include_usage: true } : undefined,
    temperature: settings.temperature,
    top_p: settings.topP,
    [provider.completionTokens ? "max_completion_tokens" : "max_tokens"]: settings.maxOutputTokens,
    reasoning_effort: settings.reasoningEffort,
    response_format:
      format === "json"
        ? { type: "json_object" }
        : format && { type: "json_schema", json_schema: { ...format, strict: true } },
    tools: tools.length
      ? tools.map(({ name, description, schema, strict }) => ({
          type: "function",
          function: { name, description, parameters: schema, ...(strict && { strict }) },
        }))
      : undefined,
  }),
  withConversation: (fixed, items) => ({ ...fixed, messages: [fixed.messages, items].flat() }),
  // Some servers take nothing but a string.
  userItem: (parts, provider) => ({
    role: "user",
    content:
      parts.length === 1 && typeof parts[0] === "string"
        ? parts[0]
        : parts.map((part) => contentPart(part, provider)),
  }),
  assistantItem: (content) => ({ role: "assistant", content }),
  callItems: (text, calls) => [
    {
      role: "assistant",
      content: text || null,
      tool_calls: calls.map(({ id, ...call }) => ({ id, type: "function", function: call })),
    },
  ],
  resultItems: (results) =>
    results.map(({ id, text }) => ({ role: "tool", tool_call_id: id, content: text })),
  send: (client, body, options) =>
    (client as OpenAI).chat.completions.create(body as never, options).asResponse(),
  reader: (sink) => new ChatReader(sink),
};

function contentPart(part: Part, { pdfPart }: Provider): object {
  if (typeof part === "string") return { type: "text", text: part };
  if (part.media === "image" || pdfPart === "image_url")
    return { type: "image_url", image_url: { url: part.url } };
  if (pdfPart === "document_url") return { type: "document_url", document_url: part.url };
  return { type: "file", file: { filename: "document.pdf", file_data: part.url } };
}
