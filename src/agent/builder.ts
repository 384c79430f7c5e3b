import {
  checkCount,
  checkFiniteCount,
  checkFunction,
  checkOptions,
  ifGiven,
} from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { FlockError } from "../board/errors.js";
import type { Limits } from "../board/limits.js";
import type { FlockType } from "../board/type.js";
import type { Identity } from "../board/visibility.js";
import type { Engine, ModelSettings, RunEngineRequest, Tool } from "../engine/engine.js";
import { AGENT_HOOKS, type AgentComponent, withComponents } from "./component.js";
import type { ContextProvider, RunContext, RunContextRequest } from "./context.js";
import { type ConversationOptions, toHistoryLimits } from "./conversation.js";
import { type AgentDefinition, blankDefinition, type KeyFunction } from "./definition.js";
import type {
  BatchOptions,
  ConcurrencyOptions,
  ConsumeOptions,
  FanOut,
  GatherConsumeOptions,
  McpGrants,
  PublishesOptions,
  RetryOptions,
  ScheduleOptions,
} from "./options.js";
import { toOutputs } from "./output.js";
import { toSchedule } from "./schedule.js";
import {
  addMcpGrants,
  addTools,
  checkContextProvider,
  checkEngine,
  checkText,
  toIdentity,
  toRetry,
} from "./settings.js";
import type {
  CallableAgent,
  FanOutSlots,
  Gathered,
  Group,
  HandlerOutput,
  InputUnless,
  ParsedOutput,
  RawGathered,
  RawGroup,
  Slot,
  Slots,
  Types,
  WrappedTypes,
} from "./shapes.js";
import { toSubscription } from "./subscription.js";

/** What a builder needs of its flock. */
interface AgentHost {
  readonly limits: Limits;
  readonly mcpServers: readonly string[];
  readonly types: ReadonlyMap<string, FlockType>;
  engineFor(model: string, settings?: ModelSettings): Engine;
  /** Replaces the agent's definition. If it throws, the old definition stays. */
  define(definition: AgentDefinition): void;
}

/** A handler, an engine and a person are alternatives: the last one given runs the agent. */
const NO_IMPLEMENTATION = {
  handler: undefined,
  engine: undefined,
  model: undefined,
  human: undefined,
};

/**
 * An agent, as `flock.agent(name)` returns it. Each call changes the agent and returns it with its
 * types brought up to date, so chain the calls. After a separate `agent.consumes(Ticket);` the
 * handler's input would be typed `never`. A call with a mistake throws, and leaves the agent as it
 * was.
 */
export class Agent<
  Input = never,
  RawInput = never,
  Outputs extends readonly Slot[] = [],
  Returned = never,
  Scheduled extends boolean = false,
> {
  readonly name: string;
  readonly #host: AgentHost;
  #definition: AgentDefinition;

  constructor(name: string, host: AgentHost) {
    this.name = name;
    this.#host = host;
    this.#definition = blankDefinition(name);
  }

  /** It does not exist, and only carries the agent's types to `ctx.call`. */
  "~call"?(types: {
    input: InputUnless<Scheduled, [RawInput] extends [never] ? undefined : RawInput>;
    output: ParsedOutput<Outputs, Returned>;
  }): void;

  /** What the agent is for. The text goes into its model's prompt. */
  description(text: string): this {
    return this.#change(() => ({ description: checkText(text, "description()") }));
  }

  /** Instructions for the agent's model: a text, or a function of each run's input. */
  instructions(
    text:
      | string
      | ((input: InputUnless<Scheduled, Input>, ctx: RunContext) => string | Promise<string>),
  ): this {
    return this.#change(() => ({
      instructions:
        typeof text === "function"
          ? (text as AgentDefinition["handler"])
          : checkText(text, "instructions()"),
    }));
  }

  /**
   * Runs the agent on these types. With several types in one call, a run needs one artifact of
   * each. Each further call adds a subscription that runs the agent independently.
   *
   * If several of an agent's single-type subscriptions accept an artifact, the agent runs once.
   * Each gate, join, gather and batch takes the artifact separately.
   *
   * @example
   * agent.consumes(Order, Payment, { join: { by: (x) => x.orderId, within: "1h" } });
   */
  consumes<const T extends Types>(
    ...types: T
  ): Agent<Input | Group<T>, RawInput | RawGroup<T>, Outputs, Returned, Scheduled>;
  consumes<const T extends Types>(
    ...args: [...T, ConsumeOptions<T> & { batch: BatchOptions<T> }]
  ): Agent<Input | Group<T>[], RawInput | readonly RawGroup<T>[], Outputs, Returned, Scheduled>;
  consumes<const T extends Types>(
    ...args: [...T, ConsumeOptions<T>]
  ): Agent<Input | Group<T>, RawInput | RawGroup<T>, Outputs, Returned, Scheduled>;
  /**
   * Runs the agent once for each artifact of the first type, with what descends from it.
   *
   * @example
   * agent.consumes(Topic, all(Finding), optional(LegalNote));
   */
  consumes<const T extends WrappedTypes>(
    ...types: T
  ): Agent<Input | Gathered<T>, RawInput | RawGathered<T>, Outputs, Returned, Scheduled>;
  consumes<const T extends WrappedTypes>(
    ...args: [...T, GatherConsumeOptions<T> & { batch: object }]
  ): Agent<
    Input | Gathered<T>[],
    RawInput | readonly RawGathered<T>[],
    Outputs,
    Returned,
    Scheduled
  >;
  consumes<const T extends WrappedTypes>(
    ...args: [...T, GatherConsumeOptions<T>]
  ): Agent<Input | Gathered<T>, RawInput | RawGathered<T>, Outputs, Returned, Scheduled>;
  consumes(...args: unknown[]): unknown {
    return this.#change(({ subscriptions }) => ({
      subscriptions: [...subscriptions, toSubscription(args, subscriptions, this.#host.types)],
    }));
  }

  /**
   * Adds outputs. The agent returns `X` for one type, `[X, Y]` for several, and an array in place
   * of each type with `fanOut`. One model call produces all the outputs. What an agent without
   * outputs returns is ignored.
   */
  publishes<const T extends Types>(
    ...types: T
  ): Agent<Input, RawInput, [...Outputs, ...Slots<T>], Returned, Scheduled>;
  publishes<const T extends Types>(
    ...args: [...T, PublishesOptions<T> & { fanOut: FanOut }]
  ): Agent<Input, RawInput, [...Outputs, ...FanOutSlots<T>], Returned, Scheduled>;
  publishes<const T extends Types>(
    ...args: [...T, PublishesOptions<T> & { where: unknown }]
  ): Agent<Input, RawInput, [...Outputs, ...Slots<T, undefined>], Returned, Scheduled>;
  publishes<const T extends Types>(
    ...args: [...T, PublishesOptions<T>]
  ): Agent<Input, RawInput, [...Outputs, ...Slots<T>], Returned, Scheduled>;
  publishes(...args: unknown[]): unknown {
    return this.#change(({ outputs }) => ({
      outputs: [...outputs, ...toOutputs(args, this.name, this.#host.limits)],
    }));
  }

  /** Runs the agent on a function. Returning `undefined` or `null` publishes nothing. */
  handle<Result extends HandlerOutput<Outputs>>(
    handler: (input: InputUnless<Scheduled, Input>, ctx: RunContext) => Result | Promise<Result>,
  ): Agent<Input, RawInput, Outputs, Result, Scheduled>;
  handle(handler: (input: never, ctx: RunContext) => unknown): unknown {
    return this.#change(() => ({
      ...NO_IMPLEMENTATION,
      handler: checkFunction(handler, "The argument of handle()") as AgentDefinition["handler"],
    }));
  }

  /** Runs the agent on a model other than the flock's, such as `"anthropic/claude-sonnet-5"`. */
  model(id: string, settings?: ModelSettings): this {
    return this.#change(() => ({
      ...NO_IMPLEMENTATION,
      engine: this.#host.engineFor(id, settings),
      model: id,
    }));
  }

  /** Runs the agent on an engine. */
  withEngine(engine: Engine<RunEngineRequest>): this {
    return this.#change(() => ({ ...NO_IMPLEMENTATION, engine: checkEngine(engine) }));
  }

  /**
   * Makes each run a turn of a conversation, with the workflow as its thread: the model is sent the
   * earlier turns, and a thread's turns run in order.
   *
   * @example
   * flock.agent("assistant").consumes(Message).publishes(Reply).conversation({ maxTurns: 20 });
   */
  conversation(options: ConversationOptions = {}): this {
    return this.#change(() => ({ conversation: toHistoryLimits(options) }));
  }

  /**
   * Has a person answer in the agent's place: see `flock.requests()` and `flock.respond()`.
   *
   * After `timeout` the run fails with a `TimeoutError`. A durable store keeps that deadline across
   * a restart.
   *
   * The agent's `onPreConsume` hooks run before anyone is asked, so an input guardrail can stop a
   * request. The answer then passes all the agent's hooks, and a refused answer reaches `onError`.
   * No component, such as a cache, can answer in the person's place.
   *
   * Under `ctx.call` the answer is not published, and the hooks run when the caller goes on. A
   * guardrail that blocks that answer fails the call.
   */
  askHuman(options: { timeout?: Duration } = {}): this {
    return this.#change(() => {
      checkOptions(options, ["timeout"], "askHuman()");
      return {
        ...NO_IMPLEMENTATION,
        human: { timeoutMs: ifGiven(options.timeout, (time) => toPositiveMillis(time, "timeout")) },
      };
    });
  }

  /**
   * Runs the agent on a timer, from `flock.start()`. Its `consumes` then only filters what it
   * reads.
   *
   * Without a handler, the model is shown what `consumes` accepts and has arrived since the last
   * firing, within the context limits. An artifact under embargo is shown at the first firing after
   * its embargo.
   *
   * A firing has no `ctx.origin`, and its `ctx.locals` is `{}`. An output with
   * `visibility: "inherit"` is restricted by everything that the run read from the board, and so is
   * the run's `WorkflowError`. `runUntilIdle()` waits for a firing that is under way, but never for
   * the next one.
   */
  schedule(options: ScheduleOptions): Agent<Input, RawInput, Outputs, Returned, true>;
  schedule(options: ScheduleOptions): unknown {
    return this.#change(() => ({ schedule: toSchedule(options) }));
  }

  /** The labels and tenant that decide which artifacts the agent may see. */
  identity(identity: Identity): this {
    return this.#change(() => ({ identity: toIdentity(identity) }));
  }

  /** Whether the agent ignores its own outputs. On by default. */
  preventSelfTrigger(on = true): this {
    return this.#change(() => ({ preventSelfTrigger: Boolean(on) }));
  }

  /** Whether other agents may run this one with `ctx.instruct` or `ctx.call`. On by default. */
  acceptInstructions(on = true): this {
    return this.#change(() => ({ acceptsInstructions: Boolean(on) }));
  }

  /**
   * At most this many runs at once, in all or for each key. With 1, they keep their order of
   * arrival. An agent that has reached its limit holds up no other agent.
   *
   * @example
   * agent.consumes(Order).maxConcurrency(1, { by: (order) => order.customerId });
   */
  maxConcurrency(limit: number, options: ConcurrencyOptions<Input> = {}): this {
    return this.#change(() => {
      checkOptions(options, ["by"], "maxConcurrency()");
      return {
        maxConcurrency: checkCount(limit, "maxConcurrency"),
        concurrencyBy: ifGiven(options.by, (by) =>
          checkFunction(by as KeyFunction, "The by of maxConcurrency()"),
        ),
      };
    });
  }

  /**
   * Fails an attempt that takes longer, and discards what it returns late.
   *
   * The time includes the attempt's hooks and context, but not its wait in the queue. A timeout
   * frees the slot. The memory writes, instructions and chunks of a handler that keeps running are
   * discarded too.
   */
  timeout(duration: Duration): this {
    return this.#change(() => ({ timeoutMs: toPositiveMillis(duration, "timeout") }));
  }

  /**
   * Tries a failed run again. While it waits, the run does not count towards the flock's
   * `concurrency`.
   *
   * Each attempt gets a fresh copy of the input. Under `maxConcurrency(1)`, later runs wait behind
   * the retry. The errors of budgets, guardrails and the circuit breaker are never retried.
   */
  retry(options: RetryOptions): this {
    return this.#change(() => ({ retry: toRetry(options) }));
  }

  /**
   * Makes `count` candidate outputs at once and keeps the one with the highest score. In a tie the
   * first wins. All candidates share one run, one slot and one timeout.
   *
   * A candidate that throws, is invalid or cannot be scored is skipped. If all are skipped, the
   * first error fails the attempt. Only the winner's memory writes and instructions take effect.
   */
  bestOf(
    count: number,
    score: (output: NonNullable<ParsedOutput<Outputs>>) => number | Promise<number>,
  ): this {
    return this.#change(() => ({
      bestOf: {
        count: checkFiniteCount(count, "The count of bestOf()"),
        score: checkFunction(score, "The score of bestOf()"),
      },
    }));
  }

  /** Chooses what the agent sees beside its inputs, in place of the flock's `contextProvider`, whose redaction still applies. */
  withContext(provider: ContextProvider<RunContextRequest>): this {
    return this.#change(() => ({ contextProvider: checkContextProvider(provider) }));
  }

  /** Adds hooks around the agent's runs, such as `rateLimit()`, `cache()` or `guardrail()`. */
  withUtilities(...added: AgentComponent<RunContext>[]): this {
    return this.#change(({ components }) => ({
      components: withComponents(components, added, AGENT_HOOKS),
    }));
  }

  /**
   * Lets the agent's model call these tools. An agent among them is run as by `ctx.call`. Its tool
   * has the agent's description, and its one input type as the schema.
   */
  withTools(...added: (Tool | (CallableAgent & { readonly consumes: unknown }))[]): this {
    const given = added.map((each) =>
      each instanceof Agent ? ({ name: each.name, isAgent: true } as const) : (each as Tool),
    );
    return this.#change(({ tools }) => ({ tools: addTools(tools, given) }));
  }

  /** Lets the agent's model call tools of the flock's `mcpServers`: `["files"]`, or `{ files: ["read"] }`. */
  withMcps(grants: McpGrants): this {
    return this.#change(({ mcps }) => ({
      mcps: addMcpGrants(mcps, grants, this.#host.mcpServers),
    }));
  }

  #change(changes: (current: AgentDefinition) => Partial<AgentDefinition>): this {
    try {
      // Starting from a blank definition gives all definitions one hidden class in V8, which keeps reading them fast.
      const definition = Object.assign(
        blankDefinition(this.name),
        this.#definition,
        changes(this.#definition),
      );
      this.#host.define(definition);
      this.#definition = definition;
      return this;
    } catch (cause) {
      if (!(cause instanceof FlockError)) throw cause;
      const code = cause.code === "invalid_argument" ? "invalid_definition" : cause.code;
      throw new FlockError(code, `Agent "${this.name}": ${cause.message}`, { cause });
    }
  }
}
