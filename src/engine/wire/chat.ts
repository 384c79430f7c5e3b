import { randomUUID } from "node:crypto";
import type OpenAI from "openai";
import { OPENAI_STRICT } from "../schema/dialects.js";
import type { Part, Protocol, Reply, ReplyReader, Sink } from "./protocol.js";
import { ReportedFailure } from "./protocol.js";

/** Chat Completions, as OpenAI and the many servers that imitate it speak it. */
export const chat: Protocol = {
  dialect: OPENAI_STRICT,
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
  userItem: (parts) => ({
    role: "user",
    content: parts.length === 1 && typeof parts[0] === "string" ? parts[0] : parts.map(contentPart),
  }),
  resultItems: (results) =>
    results.map(({ id, text }) => ({ role: "tool", tool_call_id: id, content: text })),
  send: (client, body, options) =>
    (client as OpenAI).chat.completions.create(body as never, options).asResponse(),
  reader: (sink) => new ChatReader(sink),
};

function contentPart(part: Part): OpenAI.ChatCompletionContentPart {
  if (typeof part === "string") return { type: "text", text: part };
  if (part.media === "image") return { type: "image_url", image_url: { url: part.url } };
  return { type: "file", file: { filename: "document.pdf", file_data: part.url } };
}

interface CallDelta {
  index?: number;
  id?: string;
  function?: { name?: string; arguments?: unknown };
}

interface Delta {
  content?: string | { text?: string }[] | null;
  tool_calls?: CallDelta[] | null;
}

interface Chunk {
  id?: string;
  model?: string;
  choices?: { delta?: Delta; message?: Delta; finish_reason?: string | null; error?: unknown }[];
  usage?: Usage | null;
  x_groq?: { usage?: Usage };
  error?: unknown;
}

type Usage = OpenAI.CompletionUsage & {
  prompt_cache_hit_tokens?: number;
  prompt_tokens_details?: { cache_write_tokens?: number };
};

const STOPS: Record<string, Reply["stop"]> = { length: "truncated", content_filter: "filtered" };

class ChatReader implements ReplyReader {
  #first: Chunk | undefined;
  #usage: Usage | undefined;
  #reason: string | undefined;
  #text = "";
  /** The message's other fields. Servers want their own back, such as `reasoning_content`. */
  readonly #extras: Record<string, unknown> = {};
  readonly #calls: (CallDelta & { function: { name: string; arguments: string } })[] = [];

  constructor(readonly sink: Sink) {}

  event(data: unknown): void {
    const chunk = data as Chunk;
    const choice = chunk.choices?.[0];
    if (!this.#first?.id) this.#first = chunk;
    this.#usage = chunk.usage ?? chunk.x_groq?.usage ?? this.#usage;
    if (chunk.error) throw new ReportedFailure(chunk.error);
    if (!choice) return;
    if (choice.error || /^(error|insufficient_system_resource)$/.test(choice.finish_reason ?? "")) {
      throw new ReportedFailure(choice.error ?? { message: "The server broke off its reply." });
    }
    this.#reason = choice.finish_reason || this.#reason;
    const { content, tool_calls, ...extras } = choice.delta ?? choice.message ?? {};
    const text = Array.isArray(content) ? content.map((part) => part.text ?? "").join("") : content;
    if (text) {
      this.#text += text;
      this.sink.text(text);
    }
    for (const call of tool_calls ?? []) this.#addCall(call, !choice.delta);
    for (const [name, value] of Object.entries(extras)) this.#addExtra(name, value);
  }

  whole(data: unknown): void {
    this.event(data);
    if ((data as Chunk).choices?.[0]?.message) this.#reason ??= "stop";
  }

  #addExtra(name: string, value: unknown): void {
    if (value === null || name === "annotations") return;
    const before = this.#extras[name] as string | undefined;
    const comesInPieces = Array.isArray(before) || /^(reasoning(_content)?|refusal)$/.test(name);
    this.#extras[name] = before && comesInPieces ? before.concat(value as string) : value;
  }

  /** Servers leave out the index, the id or both, so a piece joins the last call it does not contradict. */
  #addCall({ index, id, function: piece = {}, ...extras }: CallDelta, isWhole: boolean): void {
    const startsCall = isWhole || (index === undefined && !id && piece.name);
    let call = this.#calls.findLast(
      (known) => (index === undefined || known.index === index) && (!id || known.id === id),
    );
    if (!call || startsCall) {
      const fresh = id || `call_${randomUUID().slice(0, 8)}`;
      call = { index, id: fresh, function: { name: "", arguments: "" } };
      this.#calls.push(call);
    }
    Object.assign(call, extras);
    call.function.name ||= piece.name ?? "";
    const given = piece.arguments ?? "";
    const text = typeof given === "string" ? given : JSON.stringify(given);
    call.function.arguments += text;
    this.sink.toolArguments(call.function.name, text);
  }

  get complete(): boolean {
    return this.#reason !== undefined;
  }

  get usage() {
    const usage = this.#usage;
    if (!usage) return undefined;
    return {
      inputTokens: usage.prompt_tokens,
      outputTokens: usage.completion_tokens,
      cachedTokens: usage.prompt_tokens_details?.cached_tokens ?? usage.prompt_cache_hit_tokens,
      cacheWriteTokens: usage.prompt_tokens_details?.cache_write_tokens,
      reasoningTokens: usage.completion_tokens_details?.reasoning_tokens,
    };
  }

  reply(): Reply {
    const reason = this.#reason ?? "stop";
    const { refusal } = this.#extras;
    const calls = this.#calls.map(({ index: _, ...call }) => ({
      ...call,
      type: "function",
      function: { ...call.function, arguments: call.function.arguments || "{}" },
    }));
    const message = calls.length
      ? { content: this.#text || null, tool_calls: calls }
      : { content: this.#text };
    return {
      id: this.#first?.id,
      model: this.#first?.model,
      reason,
      stop: refusal ? "refused" : (STOPS[reason] ?? "end"),
      text: refusal ? String(refusal) : this.#text,
      calls: calls.map((call) => ({ id: call.id as string, ...call.function })),
      items: this.#text || calls.length ? [{ ...this.#extras, role: "assistant", ...message }] : [],
    };
  }
}
