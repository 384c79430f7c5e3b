import type Anthropic from "@anthropic-ai/sdk";
import { NONE } from "../../board/artifact.js";
import { isPlain, setOwn } from "../../util/copy.js";
import { unquote } from "../schema/decode.js";
import type { Reply, ReplyReader, Sink } from "./protocol.js";

const STOPS: Record<string, Reply["stop"]> = {
  max_tokens: "truncated",
  model_context_window_exceeded: "truncated",
  refusal: "refused",
  pause_turn: "paused",
  compaction: "paused",
};

type Counts = Partial<Anthropic.Usage> & { type?: string };
type CountName = `${"input" | "output" | "cache_read_input" | "cache_creation_input"}_tokens`;

/** Deltas that hold the final value of their fields, where others hold the next piece. */
const FINAL_DELTAS = ["signature_delta", "compaction_delta"];

/** The result of a tool that the provider ran. Text before it is a remark, not the answer. */
const isHostedResult = ({ type }: Anthropic.ContentBlock) => type.endsWith("_tool_result");

/** Gathers a reply of Anthropic's Messages API. */
export class MessagesReader implements ReplyReader {
  complete = false;
  #message: Partial<Anthropic.Message> = {};
  #usage: (Counts & { iterations?: Counts[] | null }) | undefined;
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
        if (isHostedResult(event.content_block)) this.sink.restart();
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
    if (!block) return;
    if (delta.type === "text_delta" && block.type === "text") {
      block.text += delta.text;
      this.sink.text(delta.text);
    } else if (delta.type === "input_json_delta") {
      this.#inputs.set(block, (this.#inputs.get(block) ?? "") + delta.partial_json);
      if (block.type === "tool_use") this.sink.toolArguments(block.name, delta.partial_json);
    } else if (delta.type === "citations_delta" && block.type === "text") {
      block.citations ??= [];
      block.citations.push(delta.citation);
    } else {
      if (delta.type === "thinking_delta") this.sink.reasoning(delta.thinking);
      addDelta(block, delta);
    }
  }

  whole(data: unknown): void {
    this.#message = data as Anthropic.Message;
    this.#usage = this.#message.usage;
    this.#blocks = this.#message.content ?? [];
    this.complete = Array.isArray(this.#message.content);
    for (const block of this.complete ? this.#blocks : [])
      if (block.type === "thinking") this.sink.reasoning(block.thinking);
  }

  get usage() {
    const usage = this.#usage;
    if (!usage) return undefined;
    const total = (name: CountName) => totalOf(name, usage, usage.iterations ?? NONE);
    const cachedTokens = total("cache_read_input_tokens");
    const cacheWriteTokens = total("cache_creation_input_tokens");
    return {
      inputTokens: total("input_tokens") + cachedTokens + cacheWriteTokens,
      outputTokens: total("output_tokens"),
      cachedTokens,
      cacheWriteTokens,
      reasoningTokens: usage.output_tokens_details?.thinking_tokens,
    };
  }

  get written(): string {
    const own = this.#blocks.filter((block) => !isHostedResult(block));
    return [...own.map((block) => JSON.stringify(block)), ...this.#inputs.values()].join("");
  }

  reply(): Reply {
    const { id, model, stop_reason, stop_details } = this.#message;
    const reason = stop_reason ?? "end_turn";
    const inputOf = (block: Anthropic.ContentBlock) =>
      this.#inputs.get(block) || JSON.stringify(("input" in block && block.input) || {});
    // The API refuses blank text, and a tool input that is no object.
    const content = this.#blocks
      .filter((block) => block.type !== "text" || block.text.trim())
      .map((block) => {
        if (!("input" in block) && !this.#inputs.has(block)) return block;
        const input = unquote(inputOf(block));
        return { ...block, input: isPlain(input) ? input : {} };
      });
    // It also refuses a message that ends in thinking.
    while (content.at(-1)?.type.endsWith("thinking")) content.pop();
    const answer = this.#blocks.slice(
      this.#blocks.findLastIndex((block) => block && isHostedResult(block)) + 1,
    );
    const text = answer.map((block) => (block.type === "text" ? block.text : "")).join("");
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

/** The top level leaves out the passes that are no message, such as compaction and advisors. */
function totalOf(name: CountName, top: Counts, passes: readonly Counts[]): number {
  let ofMessages = 0;
  let ofOthers = 0;
  for (const pass of passes) {
    if (pass.type === "message" || pass.type === "fallback_message") ofMessages += pass[name] ?? 0;
    else ofOthers += pass[name] ?? 0;
  }
  return Math.max(top[name] ?? 0, ofMessages) + ofOthers;
}

/** Adds each field of a delta to the block's field of that name, so that new kinds go back whole. */
function addDelta(block: object, { type, ...fields }: { type: string }): void {
  const target = block as Record<string, unknown>;
  for (const [name, value] of Object.entries<unknown>(fields)) {
    const before = FINAL_DELTAS.includes(type) ? undefined : target[name];
    if (Array.isArray(before) && Array.isArray(value)) before.push(...value);
    else if (typeof before === "string" && typeof value === "string") target[name] = before + value;
    else setOwn(target, name, value ?? before ?? null);
  }
}
