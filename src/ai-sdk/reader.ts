import type { ReportedUsage } from "../board/usage.js";
import { unquote } from "../engine/schema/decode.js";
import {
  type Reply,
  type ReplyReader,
  ReportedFailure,
  type Sink,
} from "../engine/wire/protocol.js";
import { isPlain } from "../util/copy.js";
import type {
  Content,
  Finish,
  GenerateResult,
  MessagePart,
  ProviderOptions,
  StreamPart,
  Warning,
} from "./language-model.js";

/** By the provider's word where the AI SDK has none that is as exact, and else by the AI SDK's. */
const STOPS: Record<string, Reply["stop"]> = {
  refusal: "refused",
  pause_turn: "paused",
  compaction: "paused",
  length: "truncated",
  "content-filter": "filtered",
};

type TextBlock = Extract<Content, { text: string }>;

/** Gathers the reply of an AI SDK model. */
export class SdkReader implements ReplyReader {
  complete = false;
  usage: ReportedUsage | undefined;
  written = "";
  readonly #content: Content[] = [];
  /** The text and reasoning blocks by type and id, since their deltas may interleave. */
  readonly #blocks = new Map<string, TextBlock>();
  readonly #toolNames = new Map<string, string>();
  #response: GenerateResult["response"];
  #warnings: readonly Warning[] = [];
  #reason: { unified: string; raw?: string } = { unified: "other" };

  constructor(private readonly sink: Sink) {}

  event(data: unknown): void {
    const part = data as StreamPart;
    switch (part.type) {
      case "text-start":
      case "reasoning-start":
        this.#blocks.delete(`${part.type.split("-")[0]} ${part.id}`);
        this.#blockOf(part);
        break;
      case "text-end":
      case "reasoning-end":
        this.#blockOf(part);
        break;
      case "text-delta":
      case "reasoning-delta": {
        const block = this.#blockOf(part);
        block.text += part.delta;
        this.written += part.delta;
        if (block.type === "reasoning") this.sink.reasoning(part.delta);
        else if (!isCommentary(block)) this.sink.text(part.delta);
        break;
      }
      case "tool-input-start":
        this.#toolNames.set(part.id, part.toolName);
        break;
      case "tool-input-delta":
        this.written += part.delta;
        this.sink.toolArguments(this.#toolNames.get(part.id) ?? "", part.delta);
        break;
      case "tool-call":
        if (!this.#toolNames.has(part.toolCallId)) this.written += part.input;
        this.#content.push(part);
        break;
      case "tool-result":
        this.sink.restart();
        this.#content.push(part);
        break;
      case "custom":
        this.#content.push(part);
        break;
      case "stream-start":
        this.#warnings = part.warnings ?? [];
        break;
      case "response-metadata":
        this.#response = { ...this.#response, ...part };
        break;
      case "finish":
        this.#finish(part);
        break;
      case "error":
        throw new ReportedFailure(bodyOf(part.error));
    }
  }

  whole(data: unknown): void {
    const result = data as GenerateResult;
    this.#content.push(...result.content);
    this.#response = result.response;
    this.#warnings = result.warnings ?? [];
    for (const part of result.content) {
      if (part.type === "reasoning") this.sink.reasoning(part.text);
      if (part.type === "tool-call") this.written += part.input;
      else if ("text" in part) this.written += part.text;
    }
    this.#finish(result);
    this.complete = true;
  }

  reply(): Reply {
    const { unified, raw } = this.#reason;
    // Text before the result of a tool that the provider ran is a remark, not the answer.
    const answer = this.#content.slice(
      this.#content.findLastIndex(({ type }) => type === "tool-result") + 1,
    );
    const content = this.#content.flatMap(toMessagePart);
    // Providers refuse reasoning that nothing follows.
    while (content.at(-1)?.type === "reasoning") content.pop();
    return {
      id: this.#response?.id,
      model: this.#response?.modelId,
      text: answer
        .map((part) => (part.type === "text" && !isCommentary(part) ? part.text : ""))
        .join(""),
      calls: this.#content.flatMap((part) =>
        part.type === "tool-call" && !part.providerExecuted
          ? { id: part.toolCallId, name: part.toolName, arguments: part.input }
          : [],
      ),
      stop: STOPS[raw ?? ""] ?? STOPS[unified] ?? "end",
      reason: raw ?? unified,
      items: content.length > 0 ? [{ role: "assistant", content }] : [],
      warnings: this.#warnings.map(describeWarning),
    };
  }

  #blockOf(part: { type: string; id: string; providerMetadata?: ProviderOptions }): TextBlock {
    const type = part.type.startsWith("text") ? "text" : "reasoning";
    let block = this.#blocks.get(`${type} ${part.id}`);
    if (!block) {
      block = { type, text: "" };
      this.#blocks.set(`${type} ${part.id}`, block);
      this.#content.push(block);
    }
    block.providerMetadata = part.providerMetadata ?? block.providerMetadata;
    return block;
  }

  #finish({ finishReason, usage }: Finish): void {
    this.#reason = typeof finishReason === "string" ? { unified: finishReason } : finishReason;
    this.usage = toUsage(usage);
    const { unified, raw } = this.#reason;
    if (unified === "error")
      throw new ReportedFailure({
        code: raw,
        message: `The reply ended with ${raw ?? "an error"}.`,
      });
    // A provider package also finishes a stream that was cut, as "interrupted" or with no reason and no counts.
    const hasReason = raw !== undefined || !["other", "unknown"].includes(unified);
    this.complete = unified !== "interrupted" && (hasReason || !!this.usage?.outputTokens);
  }
}

/** OpenAI's models mark the remarks that they make on the way to the answer. */
function isCommentary({ providerMetadata = {} }: Content): boolean {
  return Object.values(providerMetadata).some((data) => data?.phase === "commentary");
}

/** What a provider sent as metadata, such as the signature of its reasoning, goes back as options. */
function toMessagePart(part: Content): MessagePart[] {
  const providerOptions = part.providerMetadata;
  switch (part.type) {
    case "text":
      return part.text.trim() ? [{ type: "text", text: part.text, providerOptions }] : [];
    case "reasoning":
      return [{ type: "reasoning", text: part.text, providerOptions }];
    case "custom":
      return [{ type: "custom", kind: part.kind, providerOptions }];
    case "tool-call": {
      const { type, toolCallId, toolName, providerExecuted } = part;
      const parsed = unquote(part.input);
      // Providers refuse an input that is no object.
      const input = isPlain(parsed) ? parsed : {};
      return [{ type, toolCallId, toolName, input, providerExecuted, providerOptions }];
    }
    case "tool-result": {
      const { type, toolCallId, toolName, result: value, isError, preliminary } = part;
      const output = { type: isError ? "error-json" : "json", value };
      return preliminary ? [] : [{ type, toolCallId, toolName, output, providerOptions }];
    }
    default:
      return [];
  }
}

function toUsage(usage: Finish["usage"] = {}): ReportedUsage | undefined {
  const { inputTokens, outputTokens } = usage;
  const input =
    typeof inputTokens === "object"
      ? inputTokens
      : { total: inputTokens, cacheRead: usage.cachedInputTokens };
  const output =
    typeof outputTokens === "object"
      ? outputTokens
      : { total: outputTokens, reasoning: usage.reasoningTokens };
  if (input.total === undefined && output.total === undefined) return undefined;
  return {
    inputTokens: input.total,
    outputTokens: output.total,
    cachedTokens: input.cacheRead,
    cacheWriteTokens: input.cacheWrite,
    reasoningTokens: output.reasoning,
  };
}

/** An error inside a stream is the provider's own object, or an `Error` that may hold it. */
function bodyOf(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { message, type, code, statusCode } = Object(error);
  return { message, type, code: statusCode ?? code };
}

function describeWarning({ feature, setting, details, message }: Warning): string {
  return [feature ?? setting, details ?? message ?? "not supported"].filter(Boolean).join(": ");
}
