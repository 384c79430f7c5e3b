import type OpenAI from "openai";
import { OPENAI_STRICT } from "../schema/dialects.js";
import { type Cost, dollarsOf } from "./cost.js";
import {
  type Part,
  type Protocol,
  type Reply,
  type ReplyReader,
  ReportedFailure,
  type Sink,
} from "./protocol.js";

type Item = OpenAI.Responses.ResponseOutputItem;

/** OpenAI's Responses API, with nothing stored at the provider. */
export const responses: Protocol = {
  api: "responses",
  dialect: OPENAI_STRICT,
  noToolChoice: "none",
  fixedFields: ({ model, settings, system, tools, format }) => ({
    model,
    instructions: system,
    store: false,
    stream: settings.stream,
    temperature: settings.temperature,
    top_p: settings.topP,
    max_output_tokens: settings.maxOutputTokens,
    reasoning: settings.reasoningEffort && { effort: settings.reasoningEffort },
    text: format && {
      format:
        format === "json"
          ? { type: "json_object" }
          : { type: "json_schema", ...format, strict: true },
    },
    tools: tools.length
      ? tools.map(({ schema, ...tool }) => ({ type: "function", ...tool, parameters: schema }))
      : undefined,
  }),
  withConversation: (fixed, input) => ({ ...fixed, input }),
  // OpenAI infers an item's type, but Azure AI Foundry requires it.
  userItem: (parts) => ({ type: "message", role: "user", content: parts.map(contentPart) }),
  assistantItem: (content) => ({ type: "message", role: "assistant", content }),
  callItems: (text, calls) => [
    ...(text ? [responses.assistantItem(text)] : []),
    ...calls.map(({ id, ...call }) => ({ type: "function_call", call_id: id, ...call })),
  ],
  resultItems: (results) =>
    results.map(({ id, text }) => ({ type: "function_call_output", call_id: id, output: text })),
  send: (client, body, options) => (client as OpenAI).responses.create(body, options).asResponse(),
  reader: (sink) => new ResponsesReader(sink),
};

function contentPart(part: Part): OpenAI.Responses.ResponseInputContent {
  if (typeof part === "string") return { type: "input_text", text: part };
  if (part.media === "image") return { type: "input_image", image_url: part.url, detail: "auto" };
  return part.url.startsWith("data:")
    ? { type: "input_file", filename: "document.pdf", file_data: part.url }
    : { type: "input_file", file_url: part.url };
}

class ResponsesReader implements ReplyReader {
  #response: Partial<OpenAI.Responses.Response> | undefined;
  #writing: Item | undefined;
  #deltas = "";
  readonly #finished: Item[] = [];

  constructor(readonly sink: Sink) {}

  event(data: unknown): void {
    const event = data as OpenAI.Responses.ResponseStreamEvent;
    const item = this.#writing;
    if ("delta" in event && typeof event.delta === "string") this.#deltas += event.delta;
    switch (event.type) {
      case "response.output_text.delta":
        if (!isCommentary(item)) this.sink.text(event.delta);
        break;
      case "response.reasoning_text.delta":
      case "response.reasoning_summary_text.delta":
        this.sink.reasoning(event.delta);
        break;
      case "response.reasoning_summary_part.added":
        if (event.summary_index > 0) this.sink.reasoning("\n\n");
        break;
      case "response.function_call_arguments.delta":
        if (item?.type === "function_call") this.sink.toolArguments(item.name, event.delta);
        break;
      case "response.output_item.added":
        this.#writing = event.item;
        if (event.item.type === "message" && !isCommentary(event.item)) this.sink.restart();
        break;
      case "response.output_item.done":
        this.#finished.push(event.item);
        break;
      case "response.completed":
      case "response.incomplete":
      case "response.failed":
        this.#finish(event.response);
        break;
      case "error":
        throw new ReportedFailure(event);
    }
  }

  whole(data: unknown): void {
    const response = data as Partial<OpenAI.Responses.Response>;
    this.#finish(response);
    for (const item of Array.isArray(response.output) ? response.output : []) {
      if (item.type !== "reasoning") continue;
      const parts = item.summary?.length ? item.summary : (item.content ?? []);
      this.sink.reasoning(parts.map(({ text }) => text).join("\n\n"));
    }
  }

  #finish(response: Partial<OpenAI.Responses.Response>): void {
    this.#response = response;
    if (response.status === "failed" || response.status === "cancelled") {
      throw new ReportedFailure(response.error ?? { message: `The response ${response.status}.` });
    }
  }

  get complete(): boolean {
    return Array.isArray(this.#response?.output) || this.#response?.status !== undefined;
  }

  get usage() {
    const usage = this.#response?.usage;
    if (!usage) return undefined;
    const input: { cached_tokens?: number; cache_write_tokens?: number } | undefined =
      usage.input_tokens_details;
    return {
      inputTokens: usage.input_tokens,
      outputTokens: usage.output_tokens,
      cachedTokens: input?.cached_tokens,
      cacheWriteTokens: input?.cache_write_tokens,
      reasoningTokens: usage.output_tokens_details?.reasoning_tokens,
      usd: dollarsOf(usage as Cost),
    };
  }

  get written(): string {
    const output = this.#response?.output ?? this.#finished;
    return this.#deltas || output.map((item) => JSON.stringify(item)).join("");
  }

  reply(): Reply {
    const { id, model, status = "completed", output, incomplete_details } = this.#response ?? {};
    // Only the events of finished items are sure to carry the encrypted reasoning.
    const items = this.#finished.length >= (output?.length ?? 0) ? this.#finished : (output ?? []);
    const messages = items.filter((item) => item.type === "message");
    const content = messages.findLast((message) => !isCommentary(message))?.content ?? [];
    const refusal = content.find((part) => part.type === "refusal");
    const reason = incomplete_details?.reason ?? status;
    const cut = reason === "content_filter" ? "filtered" : "truncated";
    return {
      id,
      model,
      reason,
      stop: refusal ? "refused" : status === "incomplete" ? cut : "end",
      text: refusal?.refusal ?? content.map((part) => ("text" in part ? part.text : "")).join(""),
      calls: items
        .filter((item) => item.type === "function_call")
        .map((call) => ({ id: call.call_id, name: call.name, arguments: call.arguments })),
      items: replayable(items),
    };
  }
}

function isCommentary(item: Item | undefined): boolean {
  return item?.type === "message" && item.phase === "commentary";
}

/** Reasoning without content would be looked up in storage, and so would the ids that follow it. */
function replayable(all: readonly Item[]): readonly unknown[] {
  // Reasoning that led to no item is refused.
  const items = all.slice(0, all.findLastIndex((item) => item.type !== "reasoning") + 1);
  const isHollow = (item: Item) =>
    item.type === "reasoning" && !item.encrypted_content && !item.content?.length;
  if (!items.some(isHollow)) return items;
  return items.filter((item) => !isHollow(item)).map((item) => ({ ...item, id: undefined }));
}
