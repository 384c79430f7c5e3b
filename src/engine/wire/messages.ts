import type Anthropic from "@anthropic-ai/sdk";
import { ANTHROPIC_STRICT } from "../schema/dialects.js";
import { MessagesReader } from "./messages-reader.js";
import type { Part, Protocol } from "./protocol.js";

const DEFAULT_MAX_TOKENS = 16_000;

/** Anthropic's Messages API. */
export const messages: Protocol = {
  api: "messages",
  dialect: ANTHROPIC_STRICT,
  signsRequest: true,
  noToolChoice: { type: "none" },
  propertyNames: /^[\w.-]{1,64}$/,
  fixedFields({ model, settings, system, tools, format, manyTurns }) {
    const schema = typeof format === "object" ? format.schema : undefined;
    const { reasoningEffort: effort, thinking, promptCache = true } = settings;
    const ttl = typeof promptCache === "string" ? promptCache : undefined;
    const cache = promptCache ? { type: "ephemeral", ttl } : undefined;
    const budget = typeof thinking === "object" ? thinking.budgetTokens : 0;
    return {
      model,
      system: [{ type: "text", text: system, cache_control: cache }],
      // Writing to the cache costs extra, so only a conversation that will go on is cached.
      cache_control: manyTurns ? cache : undefined,
      stream: settings.stream,
      max_tokens: settings.maxOutputTokens ?? DEFAULT_MAX_TOKENS + budget,
      thinking: budget
        ? { type: "enabled", budget_tokens: budget }
        : thinking && { type: thinking },
      temperature: settings.temperature,
      top_p: settings.topP,
      output_config: (schema || effort) && {
        effort,
        format: schema && { type: "json_schema", schema },
      },
      tools: tools.length
        ? tools.map(({ name, description, schema, strict }) => ({
            name,
            description,
            input_schema: schema,
            ...(strict && { strict }),
          }))
        : undefined,
    };
  },
  withConversation: (fixed, items) => ({ ...fixed, messages: items }),
  userItem: (parts) => ({ role: "user", content: parts.map(contentBlock) }),
  assistantItem: (text) => ({ role: "assistant", content: [{ type: "text", text }] }),
  callItems: (text, calls) => [
    {
      role: "assistant",
      content: [
        ...(text.trim() ? [{ type: "text", text }] : []),
        ...calls.map(({ id, name, arguments: json }) => ({
          type: "tool_use",
          id,
          name,
          input: JSON.parse(json),
        })),
      ],
    },
  ],
  resultItems: (results) => [
    {
      role: "user",
      content: results.map(({ id, text, failed }) => ({
        type: "tool_result",
        tool_use_id: id,
        content: text,
        is_error: failed,
      })),
    },
  ],
  send: (client, body, options) =>
    (client as Anthropic).messages.create(body as never, options).asResponse(),
  reader: (sink) => new MessagesReader(sink),
};

function contentBlock(part: Part): object {
  if (typeof part === "string") return { type: "text", text: part };
  const [prefix, media_type] = /^data:([^;]+);base64,/.exec(part.url) ?? [];
  return {
    type: part.media === "image" ? "image" : "document",
    source: prefix
      ? { type: "base64", media_type, data: part.url.slice(prefix.length) }
      : { type: "url", url: part.url },
  };
}
