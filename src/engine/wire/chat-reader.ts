import { randomUUID } from "node:crypto";
import type OpenAI from "openai";
import { isPlain } from "../../util/copy.js";
import { unquote } from "../schema/decode.js";
import { addPart, type ContentPart, isText, thinkingIn } from "./chat-content.js";
import { addExtras, type Extras, reasoningIn } from "./chat-extras.js";
import { type Cost, dollarsOf } from "./cost.js";
import { type Reply, type ReplyReader, ReportedFailure, type Sink } from "./protocol.js";

interface CallDelta {
  index?: number | null;
  id?: string | null;
  function?: { name?: string | null; arguments?: unknown } | null;
}

interface Delta {
  content?: string | ContentPart[] | null;
  tool_calls?: CallDelta[] | null;
}

interface Choice {
  delta?: Delta;
  message?: Delta;
  finish_reason?: string | null;
  /** The host's own word, on OpenRouter. */
  native_finish_reason?: string | null;
  /** Moonshot streams its usage here. */
  usage?: Usage | null;
  error?: unknown;
}

interface Chunk {
  id?: string;
  model?: string;
  choices?: Choice[];
  usage?: Usage | null;
  x_groq?: { usage?: Usage };
  error?: unknown;
}

type Usage = OpenAI.CompletionUsage &
  Cost & {
    /** DeepSeek's spelling. */
    prompt_cache_hit_tokens?: number;
    /** Moonshot's. */
    cached_tokens?: number;
    /** Mistral's two. */
    num_cached_tokens?: number;
    prompt_token_details?: { cached_tokens?: number };
    prompt_tokens_details?: { cache_write_tokens?: number };
  };

/** Servers have words of their own, and Gemini adds the cause: "content_filter: RECITATION". */
function stopOf(reason: string): Reply["stop"] {
  if (/^(length|model_length|max_tokens)$/i.test(reason)) return "truncated";
  return reason.startsWith("content_filter") ? "filtered" : "end";
}

/** How Gemini ends a reply whose tool call it could not read. */
const BAD_CALL = /malformed.function.call|unexpected.tool.call/i;

/** Gathers a reply of Chat Completions. */
export class ChatReader implements ReplyReader {
  #first: Chunk | undefined;
  #usage: Usage | undefined;
  #reason: string | undefined;
  #text = "";
  readonly #parts: ContentPart[] = [];
  readonly #extras: Extras = {};
  readonly #calls: (Extras & { id: string; function: { name: string; arguments: string } })[] = [];

  constructor(readonly sink: Sink) {}

  event(data: unknown, isWhole = false): void {
    const chunk = data as Chunk;
    const choice = chunk.choices?.[0];
    if (!this.#first?.id) this.#first = chunk;
    this.#usage = chunk.usage ?? chunk.x_groq?.usage ?? choice?.usage ?? this.#usage;
    if (chunk.error) throw new ReportedFailure(chunk.error);
    if (!choice) return;
    const [badCall] = BAD_CALL.exec(`${choice.finish_reason} ${choice.native_finish_reason}`) ?? [];
    if (badCall) throw new ReportedFailure({ message: `The tool call is not valid (${badCall}).` });
    if (choice.error || /^(error|insufficient_system_resource)$/.test(choice.finish_reason ?? "")) {
      throw new ReportedFailure(choice.error ?? { message: "The server broke off its reply." });
    }
    this.#reason = choice.finish_reason || this.#reason;
    const delta = isWhole && choice.message ? undefined : choice.delta;
    const { content, tool_calls, ...extras } = delta ?? choice.message ?? {};
    this.sink.reasoning(reasoningIn(extras));
    for (const part of Array.isArray(content) ? content : [{ text: content ?? "" }]) {
      this.sink.reasoning(thinkingIn(part));
      addPart(this.#parts, part);
      if (!isText(part) || !part.text) continue;
      this.#text += part.text;
      this.sink.text(part.text);
    }
    for (const call of tool_calls ?? []) this.#addCall(call, !delta);
    addExtras(this.#extras, extras);
  }

  whole(data: unknown): void {
    this.event(data, true);
    if ((data as Chunk).choices?.[0]?.message) this.#reason ??= "stop";
  }

  /**
   * Servers leave out the index, the id or both, or make up an id for each piece. So a piece joins
   * the last call it does not contradict, and one without a name never starts a second call.
   */
  #addCall({ index, id, function: piece, ...extras }: CallDelta, isWhole: boolean): void {
    const isPlaced = typeof index === "number";
    const atIndex = this.#calls.filter((known) => !isPlaced || known.index === index);
    let call = atIndex.findLast((known) => !id || known.id === id);
    if (!piece?.name && isPlaced) call ??= atIndex.at(-1);
    if (!call || isWhole || (!isPlaced && !id && piece?.name)) {
      const fresh = id || `call_${randomUUID().slice(0, 8)}`;
      call = { index, id: fresh, function: { name: "", arguments: "" } };
      this.#calls.push(call);
    }
    addExtras(call, extras);
    call.function.name ||= piece?.name ?? "";
    const given = piece?.arguments ?? "";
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
    // Gemini counts thinking in the total alone.
    const unlisted =
      Math.max(usage.total_tokens - usage.prompt_tokens - usage.completion_tokens, 0) || 0;
    return {
      inputTokens: usage.prompt_tokens,
      outputTokens: usage.completion_tokens + unlisted,
      cachedTokens:
        usage.prompt_tokens_details?.cached_tokens ||
        usage.prompt_cache_hit_tokens ||
        usage.cached_tokens ||
        usage.num_cached_tokens ||
        usage.prompt_token_details?.cached_tokens,
      cacheWriteTokens: usage.prompt_tokens_details?.cache_write_tokens,
      reasoningTokens: usage.completion_tokens_details?.reasoning_tokens || unlisted,
      usd: dollarsOf(usage),
    };
  }

  get written(): string {
    const { role: _, ...extras } = this.#extras;
    const pieces = [...this.#parts, ...Object.values(extras), ...this.#calls];
    return pieces.map((piece) => JSON.stringify(piece)).join("");
  }

  reply(): Reply {
    const reason = this.#reason ?? "stop";
    const { refusal } = this.#extras;
    // Ollama and vLLM parse the arguments of earlier calls, and refuse what is no object.
    const calls = this.#calls.map(({ index: _, function: { name, arguments: text }, ...call }) => ({
      ...call,
      type: "function",
      function: { name, arguments: isPlain(unquote(text)) ? text : "{}" },
    }));
    const content = this.#parts.every(isText) ? this.#text : this.#parts;
    const message = calls.length ? { content: content || null, tool_calls: calls } : { content };
    return {
      id: this.#first?.id,
      model: this.#first?.model,
      reason,
      stop: refusal ? "refused" : stopOf(reason),
      text: refusal ? String(refusal) : this.#text,
      calls: this.#calls.map(({ id, function: { name, arguments: text } }) => ({
        id,
        name,
        arguments: text || "{}",
      })),
      items: this.#text || calls.length ? [{ ...this.#extras, role: "assistant", ...message }] : [],
    };
  }
}
