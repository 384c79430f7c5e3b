import type Anthropic from "@anthropic-ai/sdk";
import { isPlain } from "../../util/copy.js";
import { unquote } from "../schema/decode.js";
import { ANTHROPIC_STRICT } from "../schema/dialects.js";
import type { Part, Protocol, Reply, ReplyReader, Sink } from "./protocol.js";

const CACHE = { type: "ephemeral" };
const DEFAULT_MAX_TOKENS = 16_000;

/** Anthropic's Messages API. */
export const messages: Protocol = {
  dialect: ANTHROPIC_STRICT,
  defaultMaxTokens: DEFAULT_MAX_TOKENS,
  fixedFields({ model, settings, system, tools, format, manyTurns }) {
    const schema = typeof format === "object" ? format.schema : undefined;
    const effort = settings.reasoningEffort;
    return {
      model,
      system: [{ type: "text", text: system, cache_control: CACHE }],
      // Writing to the cache costs extra, so only a conversation that will go on is cached.
      cache_control: manyTurns ? CACHE : undefined,
      stream: settings.stream,
      max_tokens: settings.maxOutputTokens ?? DEFAULT_MAX_TOKENS,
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

const STOPS: Record<string, Reply["stop"]> = {
  max_tokens: "truncated",
  model_context_window_exceeded: "truncated",
  refusal: "refused",
  pause_turn: "paused",
};

class MessagesReader implements ReplyReader {
  complete = false;
  #message: Partial<Anthropic.Message> = {};
  #usage: Partial<Anthropic.Usage> | undefined;
  #blocks: Anthropic.ContentBlock[] = [];
  /** The JSON text of each tool call's input. */
  readonly #inputs = new Map<Anthropic.ContentBlock, string>();

  constructor(readonly sink: Sink) {}

  event(data: unknown): void {
    const event = data as Anthropic.RawMessageStreamEvent;
    switch (event.type) {
      case "content_block_delta":
        this.#extend(this.#blocks[event.index], event.delta);
        break;
      case "content_block_start":
        this.#blocks[event.index] = event.content_block;
        break;
      case "message_start":
        this.#message = event.message;
        this.#usage = event.message.usage;
        break;
      case "message_delta": {
        const counts = Object.entries(event.usage ?? {}).filter(([, count]) => count !== null);
        this.#usage = { ...this.#usage, ...Object.fromEntries(counts) };
        Object.assign(this.#message, event.delta);
        break;
      }
      case "message_stop":
        this.complete = true;
    }
  }

  #extend(block: Anthropic.ContentBlock | undefined, delta: Anthropic.RawContentBlockDelta): void {
    if (delta.type === "text_delta" && block?.type === "text") {
      block.text += delta.text;
      this.sink.text(delta.text);
    } else if (delta.type === "input_json_delta" && block && "input" in block) {
      this.#inputs.set(block, (this.#inputs.get(block) ?? "") + delta.partial_json);
      this.sink.toolArguments(block.name, delta.partial_json);
    } else if (block?.type === "thinking") {
      if (delta.type === "thinking_delta") block.thinking += delta.thinking;
      if (delta.type === "signature_delta") block.signature = delta.signature;
    }
  }

  whole(data: unknown): void {
    this.#message = data as Anthropic.Message;
    this.#usage = this.#message.usage;
    this.#blocks = this.#message.content ?? [];
    this.complete = Array.isArray(this.#message.content);
  }

  get usage() {
    const usage = this.#usage;
    if (!usage) return undefined;
    const cachedTokens = usage.cache_read_input_tokens ?? 0;
    const cacheWriteTokens = usage.cache_creation_input_tokens ?? 0;
    return {
      inputTokens: (usage.input_tokens ?? 0) + cachedTokens + cacheWriteTokens,
      outputTokens: usage.output_tokens,
      cachedTokens,
      cacheWriteTokens,
      reasoningTokens: usage.output_tokens_details?.thinking_tokens,
    };
  }

  reply(): Reply {
    const { id, model, stop_reason, stop_details } = this.#message;
    const reason = stop_reason ?? "end_turn";
    const inputOf = (block: Anthropic.ContentBlock & { input: unknown }) =>
      this.#inputs.get(block) || JSON.stringify(block.input ?? {});
    // The API refuses blank text, and a tool input that is no object.
    const content = this.#blocks
      .filter((block) => block.type !== "text" || block.text.trim())
      .map((block) => {
        if (!("input" in block)) return block;
        const input = unquote(inputOf(block));
        return { ...block, input: isPlain(input) ? input : {} };
      });
    // It also refuses a message that ends in thinking.
    while (content.at(-1)?.type.endsWith("thinking")) content.pop();
    const text = this.#blocks.map((block) => (block.type === "text" ? block.text : "")).join("");
    return {
      id,
      model,
      reason,
      stop: STOPS[reason] ?? "end",
      text: text || (stop_details?.explanation ?? ""),
      calls: this.#blocks
        .filter((block) => block.type === "tool_use")
        .map((block) => ({ id: block.id, name: block.name, arguments: inputOf(block) })),
      items: content.length ? [{ role: "assistant", content }] : [],
    };
  }
}
