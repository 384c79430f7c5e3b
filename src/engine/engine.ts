import type { z } from "zod";
import type { Artifact } from "../board/artifact.js";
import type { Duration } from "../board/duration.js";
import type { Memory } from "../board/memory.js";
import type { OriginContext } from "../board/origin.js";
import type { TranscriptEntry } from "../board/transcript.js";
import type { ConversationTurn, ToolRound } from "../board/turn.js";
import type { FlockType } from "../board/type.js";
import type { ReportedUsage } from "../board/usage.js";
import { recognizeAcrossCopies } from "../util/across-copies.js";

/**
 * Turns an agent's inputs into its output.
 *
 * @example
 * const shout: Engine = { evaluate: ({ input }) => ({ text: JSON.stringify(input).toUpperCase() }) };
 */
export interface Engine<Request extends EngineRequest = EngineRequest> {
  /** Returns what a handler would, or the result of `request.validate`. */
  evaluate(request: Request): unknown;
}

/** One type an agent publishes. */
export interface OutputSpec {
  readonly type: FlockType;
  /** Present when the output is an array of this many payloads. */
  readonly fanOut: { readonly min: number; readonly max: number } | undefined;
}

/** What stays the same from run to run. It is one object until the agent is redefined, so caches can key on it. */
export interface AgentSpec {
  readonly name: string;
  readonly description: string | undefined;
  readonly consumes: readonly FlockType[];
  /** With one entry the output is that value; with several, an array of them in this order. */
  readonly outputs: readonly OutputSpec[];
  /** Set by `.conversation()`: the input is the user's request. */
  readonly isConversation?: boolean;
}

/** All that an {@link Engine} gets for one evaluation. */
export interface EngineRequest extends Partial<OriginContext> {
  readonly agent: AgentSpec;
  readonly instructions: string | undefined;
  /** True when a function made `instructions`, which may then hold artifact content. */
  readonly computedInstructions: boolean;
  /** What a handler would get. */
  readonly input: unknown;
  /** The same with envelopes. For a scheduled agent, what arrived since its last firing. */
  readonly inputs: readonly Artifact[];
  /** Present if the run's subscription has `all` or `optional`. */
  readonly gathered?: {
    /** The name of the anchor's type. In `inputs`, each anchor is followed by what belongs to it. */
    readonly anchor: string;
    /** The names of the types in `all`, and of those in `optional`. */
    readonly lists: readonly string[];
    readonly optional: readonly string[];
    /** Whether a timeout ended the wait, so that more might have come. */
    readonly timedOut: boolean;
  };
  /** What the context provider chose, already checked for visibility and size. */
  readonly context: readonly Artifact[];
  /** With `.conversation()`, the earlier turns that fit its limits, oldest first. */
  readonly history?: readonly ConversationTurn[];
  /** With `.conversation()`: gives the tool rounds that led to the answer to later turns' `history`. */
  readonly keepRounds?: (rounds: readonly ToolRound[]) => void;
  /** The agent's own tools and those of its MCP servers. They are tied to this run: never keep them for another. */
  readonly tools: readonly Tool[];
  /** Which of the `bestOf` candidates this is, from 0. */
  readonly candidate: number;
  /** Under `vote`, which voter this is, from 0. A vote within a vote adds a number. */
  readonly voter?: readonly number[];
  readonly signal: AbortSignal;
  /**
   * Parses an output and checks its counts, or rejects with a `ValidationError`. Return its result
   * from `evaluate`, and the output is not parsed a second time.
   */
  validate(output: unknown): Promise<ValidatedOutput>;
  /** Emits a `run:chunk` event. Pass `"model"` with a {@link ModelChunk}, and with nothing else. */
  stream(chunk: unknown, source?: "model"): void;
  /** Emits a `run:partial` event with the answer so far. Present only while a stream or follower wants them, which can change during the run. */
  readonly partial?: (output: unknown) => void;
  readonly log: Logger;
  /** As `ctx.step`. A flock always gives it. */
  readonly step?: StepFunction;
  /** @internal */
  readonly loopSteps?: LoopSteps;
  /** Call before each request to a model: it waits for room in the budgets, or rejects. */
  reserve(call: ModelCall): Promise<Reservation>;
  /** Runs `work` in a child span of the run, which records what it throws. Without tracing, `span` is undefined. */
  trace<T>(
    name: string,
    options: SpanOptions,
    work: (span: EngineSpan | undefined) => Promise<T>,
  ): Promise<T>;
}

/**
 * An {@link EngineRequest} as a flock makes it, which always has `locals`, `origin` and `step`.
 *
 * An engine of your own records what it wraps in `step`. If one of the agent's tools has
 * `needsApproval` or is an agent, the engine's tool calls are recorded too, by tool and input, and
 * `execute` always returns a promise.
 *
 * The built-in engines record each reply that calls tools, and each result, but not a failed reply
 * or the final answer. A resumed model gets its replies back whole, with their reasoning and
 * signatures. Anthropic's reasoning is left out if the agent's instructions or tools have changed,
 * because its signatures would no longer hold.
 */
export type RunEngineRequest = EngineRequest & OriginContext & { readonly step: StepFunction };

/** Calls `work` once in a run, and records its result, which must be a value that a payload may hold. */
export type StepFunction = <Result>(
  name: string,
  work: () => Result | Promise<Result>,
) => Promise<Result>;

/** The steps of the library's own engines. They may overlap, and no limit applies to them. */
export interface LoopSteps {
  /** Keeps the names of the steps inside apart from others. If `work` throws, the next scope of this name gets those steps. */
  scope<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
  /** A step, unless its result is `undefined`: then nothing is recorded. */
  record<Result>(name: string, work: () => Promise<Result>): Promise<Result>;
  /** Adds to the run's transcript, if the flock keeps them. */
  readonly note: ((entry: TranscriptEntry) => void) | undefined;
}

/** An output that has passed its schemas. */
export class ValidatedOutput {
  constructor(
    /** The output as parsed: defaults filled in, transforms applied. */
    readonly value: unknown,
  ) {}
}

recognizeAcrossCopies({ ValidatedOutput });

/** A request to a model that is about to be made. */
export interface ModelCall {
  /** `provider/model`, by which `prices` is looked up. */
  readonly model: string;
  /** An estimate that errs high. It is asked for only under a budget, or when the call reports no usage. */
  estimateInputTokens(): number;
  /** What has been written so far, for a call that reports no usage. Without it, a whole reply is charged. */
  estimateOutputTokens?(): number | undefined;
  /** The cap sent with the request, if any. */
  readonly maxOutputTokens: number | undefined;
}

/**
 * Room in the budgets for one model call. If it is still open when its attempt ends, it is charged
 * in full, unless the call has `estimateOutputTokens`.
 */
export interface Reservation {
  /**
   * Call once when the request ends, however it ends: without `usage` if nothing was used, and with
   * `{}` if the provider did not say, which charges the call's estimate.
   */
  settle(usage?: ReportedUsage): void;
}

type Attributes = Record<string, string | number | boolean | string[] | undefined>;

/** Describes a span. */
export interface SpanOptions {
  readonly kind?: "client" | "internal";
  readonly attributes?: Attributes;
}

/** A span in progress. */
export interface EngineSpan {
  setAttributes(attributes: Attributes): void;
  /** Records content, truncated, and only if the user asked for payloads in traces. */
  capture(attribute: string, content: unknown): void;
}

/** Where messages go. `console` is one. */
export interface Logger {
  debug(message: string, data?: unknown): void;
  info(message: string, data?: unknown): void;
  warn(message: string, data?: unknown): void;
  error(message: string, data?: unknown): void;
}

/** A function that a model may call, made by `tool()`. */
export interface Tool<Input = unknown> {
  readonly name: string;
  readonly description: string;
  /** A zod schema, or the JSON Schema of an MCP tool, which its server checks. */
  readonly input: z.core.$ZodType | { readonly jsonSchema: Record<string, unknown> };
  execute(input: Input, context: ToolContext & Partial<ToolCallContext>): unknown;
  /** Whether a person must approve a call first. The flock sees to that: an engine just calls `execute`. */
  readonly needsApproval?: boolean | ApprovalTest<Input>["test"];
}

/** As a method, it lets a `Tool<Input>` pass for a `Tool`. */
interface ApprovalTest<Input> {
  test(input: Input, context: ToolCallContext): boolean | Promise<boolean>;
}

/** A person's answer to a request for approval. */
export interface Approval {
  readonly approved: boolean;
  /** Goes to the model with a refusal. */
  readonly reason?: string;
  /** Is executed in place of the model's input. */
  readonly input?: unknown;
}

/** The least that an engine, or a test, passes to a tool's `execute`. */
export interface ToolContext {
  /** The calling agent's name. */
  readonly agent: string;
  readonly signal: AbortSignal;
}

/** What a tool's `execute` gets in a run. */
export interface ToolCallContext extends ToolContext, OriginContext {
  readonly runId: string;
  readonly correlationId: string;
  /** The same if this call is ever repeated: use it as the idempotency key of side effects. */
  readonly callId: string;
  /** As `ctx.memory`. */
  readonly memory: { readonly agent: Memory; readonly workflow: Memory };
  readonly log: Logger;
  /** As `ctx.step`, with names of this call's own. */
  readonly step: StepFunction;
  /**
   * An engine passes it to hear that a person has replaced the call's input.
   *
   * @internal
   */
  readonly onInputEdited?: (input: unknown) => void;
  /**
   * An engine passes the `id` of its `tool_call` chunk, for the call's `approval` chunks.
   *
   * @internal
   */
  readonly chunkId?: string;
  /**
   * An engine passes it to hear whether the call needs a person, before any `approval` chunk.
   *
   * @internal
   */
  readonly onApprovalDecided?: (needsApproval: boolean) => void;
}

/**
 * How a model is asked for its answer: with a schema the provider enforces, through an answer tool,
 * in JSON mode, by the prompt alone, or, for one string, as plain text. The answer is validated
 * locally in every mode.
 *
 * The answer tool is not forced, so JSON text is taken in that mode too. DeepSeek starts at
 * `"json"`, and Anthropic has no such mode.
 *
 * Strict mode on OpenAI also limits names and literals to 120,000 characters. On Anthropic, tools
 * count towards its limits: a tool that no longer fits, or comes after the twentieth, is sent
 * without `strict`. A regular expression is put in words if it has lookaround, a backreference,
 * `\b`, `\p` or a flag.
 */
export type OutputMode = "strict" | "tool" | "json" | "prompt" | "text";

/** How a model is called. */
export interface ModelSettings {
  /** Left out, with a warning, for a model that refuses it. */
  temperature?: number;
  /** Left out, with a warning, for a model that refuses it. */
  topP?: number;
  /** The cap on one reply, reasoning included. Default: none, or on Anthropic 16,000 plus any thinking budget. */
  maxOutputTokens?: number;
  /** How hard a reasoning model thinks, in its provider's words, such as `"low"` or `"high"`. */
  reasoningEffort?: string;
  /**
   * How long a response may be silent before it counts as stalled. Default 5 minutes. Node's own
   * `fetch` also gives up after five minutes.
   */
  idleTimeout?: Duration;
  /**
   * How often a request is sent again after a transient failure. Default 4. Unless the provider
   * names a wait, the first is half a second, and each next one doubles, with jitter. While a
   * provider that limits its rate is serving other runs, a request may be refused 20 times without
   * counting here. A flock has one such slow-down for each provider in its model ids, and each
   * engine that you make has its own.
   */
  maxRetries?: number;
  /**
   * How often an invalid reply goes back with its errors. Default 2. That includes a reply that the
   * provider rejects as malformed. JSON is found after a `<think>` block, in a Markdown fence or
   * amid prose, but broken JSON is never mended.
   */
  maxRepairs?: number;
  /** How many rounds of tool calls one run may make. Default 20. */
  maxSteps?: number;
  /** After `maxSteps` tool rounds, asks for an answer without tools, where the run would fail. Default `false`. */
  answerAtLimit?: boolean;
  /** A tool's result is cut to this size, with a notice to the model. Default: no limit. */
  maxToolResultBytes?: number;
  /**
   * Uses this mode alone. By default the best one that works is found. With `"strict"`, a schema
   * that does not fit is an error.
   */
  outputMode?: OutputMode;
  /** `false` asks for each reply in one piece. Default `true`. */
  stream?: boolean;
  /** Tools that the provider runs itself, in its own form, such as `{ type: "web_search" }`. */
  hostedTools?: readonly object[];
  /** Anthropic only: whether and how the model thinks. Default: as the model does by itself. */
  thinking?: "adaptive" | "between_tools" | "disabled" | { budgetTokens: number };
  /** Anthropic only: whether, or for how long, the prompt is cached. Default `true`, which is 5 minutes. */
  promptCache?: boolean | "5m" | "1h";
  /**
   * Fields added to each request's body, such as `{ service_tier: "flex" }`. Where the library sets
   * the same field, lists are joined and objects are merged one level deep. Any other value
   * replaces the library's, with a warning. So does a function in `tools` that is named like one of
   * the agent's tools.
   */
  extraBody?: Record<string, unknown>;
}

/**
 * The `chunk` of a `run:chunk` event from a model. Its `text` chunks since the last `discard`, joined,
 * are the answer so far. `candidate` tells apart the candidates of `bestOf`, which stream at once.
 */
export type ModelChunk = { readonly candidate: number } & (
  | { readonly type: "text"; readonly text: string }
  | {
      readonly type: "discard";
      /** `"interim"` is for a remark that came before a tool call or the answer. */
      readonly reason: "retry" | "repair" | "interim" | "failed";
    }
  | { readonly type: "reasoning"; readonly text: string }
  | {
      readonly type: "tool_call";
      readonly id: string;
      readonly tool: string;
      /** The arguments as JSON data, not yet checked by the tool's schema. */
      readonly input?: unknown;
      /** Set if an `approval` chunk follows. Both come again when the run goes on after an answer. */
      readonly needsApproval?: true;
    }
  | {
      /** A call waits for a person, or has got their answer. */
      readonly type: "approval";
      readonly id: string;
      readonly tool: string;
      /** The parsed input that is, or was, to be approved. */
      readonly input: unknown;
      readonly status: "requested" | "approved" | "refused";
      /** For `flock.respond`, once the run is waiting. */
      readonly requestId: string;
    }
  | {
      readonly type: "tool_result";
      readonly id: string;
      readonly tool: string;
      readonly failed: boolean;
      /** The result as JSON data, or the message of a failure. */
      readonly output?: unknown;
    }
);
