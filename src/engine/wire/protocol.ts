import type { ReportedUsage } from "../../board/usage.js";
import type { Media } from "../media.js";
import type { Api, Provider } from "../providers.js";
import type { Dialect } from "../schema/dialects.js";
import type { JsonSchema } from "../schema/shape.js";
import type { Settings } from "../settings.js";

/** All that the model loop knows of a wire protocol. A conversation is a list of its own items. */
export interface Protocol {
  readonly api: Api;
  readonly dialect: Dialect;
  /** Whether its reasoning is signed over the system prompt and the tools, and is refused once they change. */
  readonly signsRequest?: boolean;
  /** The `tool_choice` that forbids calls. */
  readonly noToolChoice: unknown;
  /** The property names that it takes in a tool's schema, if not all. */
  readonly propertyNames?: RegExp;
  /** The fields of a request that stay the same from turn to turn. */
  fixedFields(setup: Setup): Body;
  withConversation(fixed: Body, items: unknown[]): Body;
  userItem(parts: readonly Part[], provider: Provider): unknown;
  assistantItem(text: string): unknown;
  /** A reply that calls tools, for one that this model did not write. `arguments` is a JSON object. */
  callItems(text: string, calls: readonly ToolCall[]): unknown[];
  resultItems(results: readonly ToolResult[]): unknown[];
  /** Resolves when the headers are in. The SDK throws for a status other than 2xx. */
  send(client: object, body: Body, options: SendOptions): Promise<Response | ParsedResponse>;
  reader(sink: Sink): ReplyReader;
}

/** A response from a client that has read the body itself. */
export type ParsedResponse =
  { readonly events: ReadableStream<unknown> } | { readonly whole: unknown };

export type Body = Record<string, unknown>;
export type Part = string | Media;

interface Setup {
  readonly model: string;
  readonly provider: Provider;
  readonly settings: Settings;
  readonly system: string;
  readonly tools: readonly WireTool[];
  /** The agent has tools, so the conversation is likely to go on. */
  readonly manyTurns: boolean;
  /** A schema to enforce, or JSON mode. */
  readonly format: { readonly name: string; readonly schema: JsonSchema } | "json" | undefined;
}

export interface WireTool {
  readonly name: string;
  readonly description: string;
  readonly schema: JsonSchema;
  readonly strict: boolean;
}

interface SendOptions {
  readonly signal: AbortSignal;
  readonly timeout: number;
  readonly maxRetries: 0;
}

export interface ToolCall {
  readonly id: string;
  readonly name: string;
  /** JSON text, or what the model took for it. */
  readonly arguments: string;
}

export interface ToolResult {
  readonly id: string;
  readonly text: string;
  readonly failed: boolean;
}

/** Takes a reply as it is written. */
export interface Sink {
  text(delta: string): void;
  reasoning(delta: string): void;
  toolArguments(tool: string, delta: string): void;
  /** What came so far was a remark on the way to the answer. */
  restart(): void;
}

/** Gathers one response. It throws a {@link ReportedFailure} for an error sent with status 200. */
export interface ResponseReader {
  /** Takes one event of a stream. */
  event(data: unknown): void;
  /** Takes a response that came in one piece. */
  whole(data: unknown): void;
  /** Whether the event that ends a reply has come. */
  readonly complete: boolean;
  /** What the provider has counted so far. */
  readonly usage: ReportedUsage | undefined;
}

/** Gathers the response that holds a model's reply. */
export interface ReplyReader extends ResponseReader {
  /** All that the model has written so far, reasoning included, to estimate its tokens by. */
  readonly written: string;
  reply(): Reply;
}

export interface Reply {
  readonly id: string | undefined;
  readonly model: string | undefined;
  readonly text: string;
  readonly calls: readonly ToolCall[];
  readonly stop: "end" | "paused" | "truncated" | "refused" | "filtered";
  /** Why it stopped, in the provider's word. */
  readonly reason: string;
  /** The reply as items of the conversation, with all that the provider wants back. */
  readonly items: readonly unknown[];
  /** Set when the provider found fault with what the model wrote, and sent that in place of it. */
  readonly rejection?: Rejection;
  /** What the client had to say about the request, such as a setting that it left out. */
  readonly warnings?: readonly string[];
}

export interface Rejection {
  readonly problem: string;
  /** What the model wrote, if the provider says. */
  readonly generation: string;
}

/** An error in the body of a response whose status said that all was well. */
export class ReportedFailure extends Error {
  override name = "ReportedFailure";
  constructor(readonly error: unknown) {
    const { message = error } = Object(error);
    super(typeof message === "string" ? message : JSON.stringify(error));
  }
}
