import type { Span } from "@opentelemetry/api";
import type { Agent } from "./agent/builder.js";
import type { FlockDescription } from "./agent/describe.js";
import type { InputUnless, ParsedOutput, Slot } from "./agent/shapes.js";
import type { Artifact, ArtifactOf } from "./board/artifact.js";
import { checkFunction, checkName, checkOptions, invalidArgument, suggest } from "./board/check.js";
import { type Duration, toMillis } from "./board/duration.js";
import { FlockError, show } from "./board/errors.js";
import type { ArtifactFilter } from "./board/filter.js";
import { readArtifact } from "./board/read.js";
import type { FlockType, InputOf, PayloadOf } from "./board/type.js";
import type { Waiting } from "./match/waiting.js";
import { close } from "./runtime/close.js";
import type { WaitOptions } from "./runtime/deadline.js";
import {
  type DeadLetter,
  deadLetters,
  dismiss,
  retry,
  type WorkFilter,
} from "./runtime/flow/dead-letters.js";
import {
  type PublishOptions,
  parseFor,
  publishParsed,
  toEnvelope,
} from "./runtime/flow/publish.js";
import { type PublishManyOptions, publishMany } from "./runtime/flow/publish-many.js";
import { replay } from "./runtime/flow/replay.js";
import { type HumanRequest, requests, respond } from "./runtime/flow/requests.js";
import {
  type RunOptions,
  type RunResult,
  runWorkflow,
  streamWorkflow,
  type WorkflowEvent,
} from "./runtime/flow/run.js";
import type { SourceOptions } from "./runtime/flow/sources.js";
import { statusOf, type WorkflowStatus } from "./runtime/flow/status.js";
import type { FlockComponent } from "./runtime/intake/flock-component.js";
import { describe } from "./runtime/observe/describe.js";
import type { FlockEvents } from "./runtime/observe/events.js";
import { type Explanation, explain } from "./runtime/observe/explain.js";
import { listen, runUntil, subscribe } from "./runtime/observe/listen.js";
import type { Report } from "./runtime/observe/report.js";
import type { RunUntilIdleOptions } from "./runtime/observe/reporter.js";
import { type FlockOptions, toSettings } from "./runtime/options.js";
import type { Budget } from "./runtime/run/budget.js";
import { type InvokeOptions, invoke } from "./runtime/run/invoke.js";
import { Runtime } from "./runtime/runtime.js";
import type { Store } from "./store/store.js";

/** What a flock is doing in this process, right now. */
export interface FlockStats {
  readonly state: "open" | "paused" | "closing" | "closed";
  readonly running: number;
  /** Runs that wait for a slot or for their retry. */
  readonly queued: number;
}

/**
 * A blackboard and the agents that work on it.
 *
 * @example
 * const flock = new Flock("openai/gpt-4.1");
 * flock.agent("critic").consumes(Essay).publishes(Critique);
 * const result = await flock.run(Essay, { text });
 */
export class Flock {
  /** The board, for reading. */
  readonly store: Store;
  readonly #runtime: Runtime;
  #closing: Promise<void> | undefined;

  constructor(options?: FlockOptions);
  constructor(model: string | undefined, options?: Omit<FlockOptions, "model">);
  constructor(first?: string | FlockOptions, second?: FlockOptions) {
    if (typeof first === "object" && second !== undefined) {
      throw invalidArgument(
        'new Flock() takes the model first: new Flock("openai/gpt-4.1", options), or the options alone.',
      );
    }
    const options =
      typeof first === "string" ? { ...second, model: first } : (first ?? second ?? {});
    this.#runtime = new Runtime(toSettings(options));
    this.store = this.#runtime.settings.store;
  }

  /** Declares an agent, also while the flock runs. It gets what is published from now on. */
  agent(name: string): Agent {
    return this.#usable().membership.add(name);
  }

  /** Ends an agent. Its runs under way finish; what waits for it is dropped as `"removed"`. */
  async removeAgent(agent: string | { readonly name: string }): Promise<void> {
    const { membership } = this.#usable();
    await membership.remove(membership.nameOf(agent));
  }

  /** Adds hooks into scheduling. */
  addComponent(component: FlockComponent): this {
    const { components, hasBegun } = this.#usable();
    components.add(component);
    if (hasBegun) void components.initialize();
    return this;
  }

  /**
   * Declares a long-lived producer. It runs from `start()`, is read no faster than the flock works,
   * and its signal aborts at `close()` or when the returned function is called.
   *
   * @example
   * flock.source("inbox", Mail, async function* (signal) { yield* mailbox.watch({ signal }); });
   */
  source<Type extends FlockType>(
    name: string,
    type: Type,
    produce: (signal: AbortSignal) => AsyncIterable<InputOf<Type>> | Iterable<InputOf<Type>>,
    options: SourceOptions = {},
  ): () => Promise<void> {
    return this.#usable().sources.add(name, type, produce, options);
  }

  /** Recovers unfinished work from the store, and starts timers and sources. Declare the agents first. */
  async start(): Promise<void> {
    await this.#usable().start();
  }

  /** Validates a payload, commits it, and starts the agents that consume it in the background. */
  async publish<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options: PublishOptions = {},
  ): Promise<ArtifactOf<Type>> {
    const runtime = this.#accepting();
    const envelope = toEnvelope(runtime, type, options, "publish()");
    const published = publishParsed(runtime, envelope, parseFor(runtime, type, payload));
    const artifact = published instanceof Promise ? await published : published;
    const pause = runtime.slice.pause();
    if (pause) await pause;
    return readArtifact(artifact, type) as ArtifactOf<Type>;
  }

  /** Publishes each item as a workflow of its own, waiting while the backlog is long. Resolves to their number. */
  async publishMany<Type extends FlockType>(
    type: Type,
    payloads: Iterable<InputOf<Type>> | AsyncIterable<InputOf<Type>>,
    options: PublishManyOptions<PayloadOf<Type>> = {},
  ): Promise<number> {
    return publishMany(this.#accepting(), type, payloads, options);
  }

  /**
   * Waits until nothing can run, and reports what has happened since the last report. If anything
   * failed it rejects with a `RunsFailedError`. A handler must not await it: it would wait for itself.
   */
  async runUntilIdle(options: RunUntilIdleOptions = {}): Promise<Report> {
    this.#usable().checkNotInWork("runUntilIdle()");
    return this.#runtime.reporter.runUntilIdle(options);
  }

  /** Starts the flock, timers included, and waits until `predicate` holds. It is asked whenever the board changes. */
  async runUntil(predicate: () => unknown, options: WaitOptions = {}): Promise<void> {
    await runUntil(this.#usable(), predicate, options);
  }

  /**
   * Publishes a payload and waits for that workflow alone, so request handlers can share a flock.
   *
   * @example
   * const [review] = (await flock.run(Code, { source }, { timeout: "1m" })).get(Review);
   */
  async run<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options: RunOptions = {},
  ): Promise<RunResult> {
    return runWorkflow(this.#accepting(), type, payload, options);
  }

  /** Like `run`, but yields the workflow's events. Leaving the loop early cancels the workflow. */
  stream<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options: RunOptions = {},
  ): AsyncIterableIterator<WorkflowEvent> {
    return streamWorkflow(this.#usable(), type, payload, options);
  }

  /**
   * Runs one agent on an input in its handler's shape, hooks, retries and output rules included,
   * and returns its output. It leaves the board alone unless `publishOutputs` is set.
   */
  invoke<Input, RawInput, Outputs extends readonly Slot[], Returned, Scheduled extends boolean>(
    agent: Agent<Input, RawInput, Outputs, Returned, Scheduled>,
    input: NoInfer<InputUnless<Scheduled, [RawInput] extends [never] ? undefined : RawInput>>,
    options?: InvokeOptions,
  ): Promise<ParsedOutput<Outputs, Returned>>;
  invoke(agent: string, input: unknown, options?: InvokeOptions): Promise<unknown>;
  async invoke(
    agent: { name: string } | string,
    input: unknown,
    options: InvokeOptions = {},
  ): Promise<unknown> {
    const { roster, membership } = this.#accepting();
    return invoke(this.#runtime, roster.require(membership.nameOf(agent)), input, options);
  }

  /** Calls `listener` for each new artifact of a type. Returns a function that ends this. */
  subscribe<Type extends FlockType>(
    type: Type,
    listener: (payload: PayloadOf<Type>, artifact: ArtifactOf<Type>) => unknown,
  ): () => void {
    return subscribe(this.#usable(), type, listener);
  }

  /** The artifacts published from now on that match a filter, until the signal aborts or the flock closes. */
  listen<Type extends FlockType>(
    filter: Type | (ArtifactFilter<Type> & { type: unknown; signal?: AbortSignal }),
  ): AsyncIterableIterator<ArtifactOf<Type>>;
  listen(filter?: ArtifactFilter & { signal?: AbortSignal }): AsyncIterableIterator<Artifact>;
  listen(filter: FlockType | ArtifactFilter = {}): AsyncIterableIterator<Artifact> {
    return listen(this.#usable(), filter);
  }

  /** Listens to an event. A listener that throws is logged and breaks nothing. Returns a function that ends this. */
  on<Name extends keyof FlockEvents>(
    event: Name,
    listener: (event: FlockEvents[Name]) => unknown,
  ): () => void {
    return this.#usable().events.on(event, listener);
  }

  /** Starts no more runs in this process until `resume()`. Those under way finish, and publishing goes on. */
  pause(): void {
    this.#usable().dispatcher.hold("paused");
  }

  /** Undoes `pause()`. */
  resume(): void {
    this.#usable().dispatcher.release("paused");
  }

  /** Aborts a workflow's runs and drops what of it waits. Resolves to how many runs and waits it ended. */
  async cancel(correlationId: string): Promise<number> {
    return this.#usable().cancellations.cancel(correlationId);
  }

  /** Replaces the flock's budget. What has been spent stays spent. */
  setBudget(budget: Budget): void {
    this.#usable().meter.account.set(budget);
  }

  /** The runs that failed for good, oldest first. */
  deadLetters(filter: WorkFilter = {}): Promise<DeadLetter[]> {
    return deadLetters(this.#runtime, filter);
  }

  /** Queues a dead letter again. */
  retry(runId: string): Promise<void> {
    return this.#asActivity((runtime) => retry(runtime, runId));
  }

  /** Takes a dead letter off the list without running it, so that retention may remove its inputs. */
  dismiss(runId: string): Promise<void> {
    return this.#asActivity((runtime) => dismiss(runtime, runId));
  }

  /** The open requests of agents with `askHuman()`, oldest first. */
  requests(filter: WorkFilter = {}): Promise<HumanRequest[]> {
    return requests(this.#runtime, filter);
  }

  /** Answers a request and resolves to what was published. A bad answer leaves it open; a second is refused. */
  respond(id: string, output: unknown): Promise<Artifact[]> {
    return this.#asActivity((runtime) => respond(runtime, id, output));
  }

  /** Delivers stored artifacts to the named agents, whether or not they had them before. Resolves to the number of deliveries. */
  replay(filter: ArtifactFilter, options: { agents: readonly string[] }): Promise<number> {
    return this.#asActivity((runtime) => replay(runtime, filter, options));
  }

  /** Where a workflow stands. */
  status(correlationId: string): Promise<WorkflowStatus> {
    return statusOf(this.#runtime, correlationId);
  }

  /** What waits in gates, joins and batches, or for a person, without running anything. At most `limit` entries (default all). */
  async waiting(options: { limit?: number } = {}): Promise<Waiting[]> {
    checkOptions(options, ["limit"], "waiting()");
    return (await this.#runtime.coordination.waiting(options.limit ?? Infinity)).list;
  }

  /** For each agent that consumes the artifact's type, why it ran or did not. */
  explain(artifactId: string): Promise<Explanation[]> {
    return explain(this.#runtime, artifactId);
  }

  /** The declared agents and types, each gate's sources, and warnings. */
  describe(): FlockDescription {
    return describe(this.#runtime);
  }

  /** How many runs are under way and queued in this process. */
  stats(): FlockStats {
    const { phase, dispatcher } = this.#runtime;
    const state = phase === "open" && dispatcher.holds.has("paused") ? "paused" : phase;
    return { state, running: dispatcher.running, queued: dispatcher.queued };
  }

  /** The type of this name among those the flock has met, for names that come from outside, as in a URL. */
  getType(name: string): FlockType {
    const { types } = this.#runtime.roster;
    const type = types.get(name);
    if (type) return type;
    throw new FlockError(
      "not_found",
      `This flock has no type ${show(name)}. ${suggest(String(name), [...types.keys()])}`,
    );
  }

  /** Runs `work` in a span of its own, so that all it publishes, and all that follows, is one trace. */
  async tracedRun<Result>(
    name: string,
    work: (span: Span) => Result | Promise<Result>,
  ): Promise<Result> {
    checkName(name, "The name given to tracedRun()");
    return this.#runtime.spans.tracedRun(
      name,
      checkFunction(work, "The second argument of tracedRun()"),
    );
  }

  /**
   * Stops timers and sources, finishes the work there is, partial batches included, and closes the
   * store. Runs that outlast `grace` (default 30 s) are aborted; a durable store keeps them for the next start.
   */
  async close(options: { grace?: Duration } = {}): Promise<void> {
    checkOptions(options, ["grace"], "close()");
    const graceMs = toMillis(options.grace ?? "30s", "grace");
    this.#runtime.checkNotInWork("close()");
    if (!this.#closing) {
      this.#runtime.phase = "closing";
      this.#closing = close(this.#runtime, graceMs);
    }
    await this.#closing;
  }

  /** `await using flock = new Flock()` closes it at the end of the block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #accepting(): Runtime {
    this.#runtime.checkAccepting();
    return this.#runtime;
  }

  #usable(): Runtime {
    this.#runtime.checkUsable();
    return this.#runtime;
  }

  async #asActivity<Result>(work: (runtime: Runtime) => Promise<Result>): Promise<Result> {
    return this.#usable().activity.during(() => work(this.#runtime));
  }
}
