import type { Span } from "@opentelemetry/api";
import type { Agent } from "./agent/builder.js";
import type { FlockDescription } from "./agent/describe.js";
import type { InputUnless, ParsedOutput, Slot } from "./agent/shapes.js";
import { refuseAiSdkModel } from "./board/ai-sdk-values.js";
import type { Artifact, ArtifactOf } from "./board/artifact.js";
import {
  checkCount,
  checkFunction,
  checkName,
  checkOptions,
  invalidArgument,
  suggest,
} from "./board/check.js";
import { type Duration, toMillis } from "./board/duration.js";
import { FlockError, showName } from "./board/errors.js";
import type { ArtifactFilter } from "./board/filter.js";
import { readArtifact } from "./board/read.js";
import type { TranscriptEntry } from "./board/transcript.js";
import type { ConversationTurn } from "./board/turn.js";
import type { FlockType, InputOf, PayloadOf } from "./board/type.js";
import type { Waiting } from "./match/waiting.js";
import type { Budget } from "./runtime/budget/account.js";
import type { WorkFilter } from "./runtime/commit/stored-runs.js";
import type { HistoryOptions } from "./runtime/conversation/histories.js";
import type { FlockComponent } from "./runtime/delivery/flock-component.js";
import type { FlockEvents } from "./runtime/events/events.js";
import type { WaitOptions } from "./runtime/lifecycle/deadline.js";
import type { OpenRequest } from "./runtime/people/requests.js";
import {
  type PublishAfterCommitOptions,
  publishAfterCommit,
} from "./runtime/publish/after-commit.js";
import type { PublishOptions } from "./runtime/publish/envelope.js";
import type { PublishManyOptions } from "./runtime/publish/publish-many.js";
import type { SourceOptions } from "./runtime/publish/sources.js";
import type { Report } from "./runtime/report/report.js";
import type { RunUntilIdleOptions } from "./runtime/report/reporter.js";
import type { InvokeOptions } from "./runtime/run/invoke.js";
import { createRuntime, type Runtime } from "./runtime/runtime.js";
import { type FlockOptions, toSettings } from "./runtime/settings.js";
import type { DeadLetter, RetryRunOptions } from "./runtime/workflow/dead-letters.js";
import type { Explanation } from "./runtime/workflow/explain.js";
import type { FollowOptions } from "./runtime/workflow/follow.js";
import type {
  RunOptions,
  RunResult,
  StreamEvent,
  StreamOptions,
  WorkflowEvent,
} from "./runtime/workflow/run-call.js";
import type { RunFilter, RunSummary } from "./runtime/workflow/run-list.js";
import type { WorkflowStatus } from "./runtime/workflow/status.js";
import type { SqlClient } from "./store/cluster.js";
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
  /** The model of agents without a handler, unless the flock has an engine. */
  readonly #defaultModel: string | undefined;

  constructor(options?: FlockOptions);
  constructor(model: string | undefined, options?: Omit<FlockOptions, "model">);
  constructor(first?: string | FlockOptions, second?: FlockOptions) {
    refuseAiSdkModel(first);
    if (typeof first === "object" && second !== undefined) {
      throw invalidArgument(
        'new Flock() takes the model first: new Flock("openai/gpt-4.1", options), or the options alone.',
      );
    }
    const options =
      typeof first === "string" ? { ...second, model: first } : (first ?? second ?? {});
    const settings = toSettings(options);
    this.#runtime = createRuntime(settings);
    this.#defaultModel = settings.engine ? undefined : settings.model;
    this.store = settings.store;
  }

  /**
   * The process's one flock of this name, for a module that runs more than once, as under Next.js.
   * The first call makes it, with its `options`. On this flock, declaring an agent, a source or a
   * type again replaces the earlier one.
   *
   * @example
   * export const flock = Flock.singleton("app", { retention: { maxAge: "1d" } });
   */
  static singleton(name: string, options?: FlockOptions): Flock {
    const key = Symbol.for(
      `flock-agents.singleton.${checkName(name, "The name given to Flock.singleton()")}`,
    );
    // The flock may be of another copy of the library, whose private fields this one cannot read.
    const holder = globalThis as Record<symbol, { flock: Flock; hasClosed(): boolean } | undefined>;
    const known = holder[key];
    if (known && !known.hasClosed()) return known.flock;
    const flock = new this(options);
    const { registry, lifecycle } = flock.#runtime;
    registry.allowsRedeclaration = true;
    holder[key] = { flock, hasClosed: () => lifecycle.isEnding };
    return flock;
  }

  /** Declares an agent, also while the flock runs. It gets what is published from now on. */
  agent(name: string): Agent {
    return this.#usable().membership.add(name);
  }

  /**
   * Ends an agent. Its runs under way finish; what waits for it is dropped as `"removed"`. Its
   * timer stops and its requests are withdrawn. Its components get `onTerminate` after the last
   * run, and a new agent with the same name and component object waits for that. Its dead letters
   * stay, and can be retried once the name is declared again.
   */
  async removeAgent(agent: string | { readonly name: string }): Promise<void> {
    const { membership } = this.#usable();
    await membership.remove(membership.nameOf(agent));
  }

  /** Adds hooks into scheduling. */
  addComponent(component: FlockComponent): this {
    this.#usable().control.addComponent(component);
    return this;
  }

  /**
   * Declares a long-lived producer. It runs from `start()`, is read no faster than the flock works,
   * and its signal aborts at `close()` or when the returned function is called.
   *
   * Each item has the source's name as `producedBy`. A source never blocks `runUntilIdle()`.
   * Stopping it waits for the generator's `finally` blocks, though `close()` waits no longer than
   * its grace. An item that is yielded after the signal has aborted is left out.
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
    await this.#usable().control.start();
  }

  /** Validates a payload, commits it, and starts the agents that consume it in the background. */
  async publish<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options: PublishOptions = {},
  ): Promise<ArtifactOf<Type>> {
    const { publisher, slice } = this.#accepting();
    const published = publisher.publish(publisher.envelope(type, options, "publish()"), payload);
    const artifact = published instanceof Promise ? await published : published;
    const pause = slice.pause();
    if (pause) await pause;
    return readArtifact(artifact, type) as ArtifactOf<Type>;
  }

  /**
   * Publishes as part of the Postgres transaction that `client` has open: exactly once if that
   * commits, and never if it rolls back. The board must be in the same database.
   */
  async publishAfterCommit<Type extends FlockType>(
    client: SqlClient,
    type: Type,
    payload: InputOf<Type>,
    options: PublishAfterCommitOptions = {},
  ): Promise<{ id: string; correlationId: string }> {
    const parts = { publisher: this.#accepting().publisher, backend: this.store.backend };
    return publishAfterCommit(parts, client, type, payload, options);
  }

  /**
   * Publishes each item as a workflow of its own, waiting while the backlog is long. Resolves to
   * their number.
   *
   * With `correlationId` or `replyTo`, all items join that workflow. An array pauses at
   * `limits.queuedRuns` queued runs. Any other iterable pauses at 4 × `concurrency`, but at least
   * 1,024 and at most `limits.queuedRuns`.
   */
  async publishMany<Type extends FlockType>(
    type: Type,
    payloads: Iterable<InputOf<Type>> | AsyncIterable<InputOf<Type>>,
    options: PublishManyOptions<PayloadOf<Type>> = {},
  ): Promise<number> {
    return this.#accepting().bulkPublisher.publishMany(type, payloads, options);
  }

  /**
   * Waits until nothing can run, and reports what has happened since the last report. If anything
   * failed it rejects with a `RunsFailedError`. A handler must not await it: it would wait for
   * itself. Callers that wait at the same time share one report.
   */
  async runUntilIdle(options: RunUntilIdleOptions = {}): Promise<Report> {
    this.#usable().guard.check("runUntilIdle()");
    return this.#runtime.reporter.runUntilIdle(options);
  }

  /**
   * Starts the flock, timers included, and waits until `predicate` holds. The predicate may be
   * async. It is asked at once, and again whenever the board or a run changes. The work goes on
   * afterwards.
   */
  async runUntil(predicate: () => unknown, options: WaitOptions = {}): Promise<void> {
    await this.#usable().listeners.runUntil(predicate, options);
  }

  /**
   * Publishes a payload and waits only for the work that follows from it, even if other calls share
   * its `correlationId`. So request handlers can share a flock.
   *
   * It waits for embargoes, deferrals and batch timeouts. A batch that several calls share gives
   * its outputs, or its failure, to each. Giving up does not cancel what another `run` still waits
   * for.
   *
   * With a repeated `idempotencyKey` it joins the first call's work, whether that is under way or
   * finished. Giving up then cancels nothing.
   *
   * @example
   * const [review] = (await flock.run(Code, { source }, { timeout: "1m" })).get(Review);
   */
  async run<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options: RunOptions = {},
  ): Promise<RunResult> {
    return this.#accepting().runCalls.run(type, payload, options);
  }

  /**
   * Like `run`, but yields the events as they happen, and throws at the end if a run failed.
   * Leaving the loop early cancels this call's work.
   */
  stream<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options: StreamOptions & { partial: boolean },
  ): AsyncIterableIterator<StreamEvent>;
  stream<Type extends FlockType>(
    type: Type,
    payload: InputOf<Type>,
    options?: RunOptions,
  ): AsyncIterableIterator<WorkflowEvent>;
  stream(
    type: FlockType,
    payload: unknown,
    options: StreamOptions = {},
  ): AsyncIterableIterator<StreamEvent> {
    return this.#usable().runCalls.stream(type, payload, options);
  }

  /**
   * Yields a workflow's events from now until it rests. Leaving the loop cancels nothing.
   *
   * A workflow rests when no run is queued or under way, and nothing waits for an embargo or for the
   * timeout of a batch or gather. Events are collected from the call, and rest is looked for from the
   * first read. Call `return()` on a result that you will not read. It also ends at `close()`, and
   * fails if its reader falls `limits.waitingArtifacts` events behind.
   *
   * The first `follow` after `respond`, on the same flock, begins at the answer. Call it straight
   * away, or within five seconds while the run is still under way. If the workflow was already being
   * followed at the answer, a further `follow` begins at its own call.
   *
   * @example
   * const events = flock.follow(threadId);
   * await flock.respond(requestId, { approved: true });
   * for await (const event of events) send(event);
   */
  follow(
    correlationId: string,
    options?: FollowOptions & { partial?: false },
  ): AsyncIterableIterator<WorkflowEvent>;
  follow(correlationId: string, options: FollowOptions): AsyncIterableIterator<StreamEvent>;
  follow(correlationId: string, options: FollowOptions = {}): AsyncIterableIterator<StreamEvent> {
    return this.#usable().follow(correlationId, options);
  }

  /** The completed turns of the agents with `.conversation()` in a workflow, oldest first. */
  history(correlationId: string, options: HistoryOptions = {}): Promise<ConversationTurn[]> {
    return this.#runtime.histories.list(correlationId, options);
  }

  /**
   * Runs one agent on an input in its handler's shape, hooks, retries and output rules included,
   * and returns its output. It leaves the board alone unless `publishOutputs` is set.
   *
   * It takes no slot and leaves no dead letter. Its tokens count in the next report. A `timeout` or
   * `signal` aborts it, but does not take back a commit that has begun.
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
    const { registry, membership, invoker } = this.#accepting();
    return invoker.invoke(registry.require(membership.nameOf(agent)), input, options);
  }

  /** Calls `listener` for each new artifact of a type. Returns a function that ends this. */
  subscribe<Type extends FlockType>(
    type: Type,
    listener: (payload: PayloadOf<Type>, artifact: ArtifactOf<Type>) => unknown,
  ): () => void {
    return this.#usable().listeners.subscribe(type, listener);
  }

  /**
   * The artifacts published from now on that match a filter. It ends at the filter's `limit`, when
   * its signal aborts or when the flock closes.
   */
  listen<Type extends FlockType>(
    filter: Type | (ArtifactFilter<Type> & { type: unknown; signal?: AbortSignal }),
  ): AsyncIterableIterator<ArtifactOf<Type>>;
  listen(filter?: ArtifactFilter & { signal?: AbortSignal }): AsyncIterableIterator<Artifact>;
  listen(filter: FlockType | ArtifactFilter = {}): AsyncIterableIterator<Artifact> {
    return this.#usable().listeners.listen(filter);
  }

  /** Listens to an event. A listener that throws is logged and breaks nothing. Returns a function that ends this. */
  on<Name extends keyof FlockEvents>(
    event: Name,
    listener: (event: FlockEvents[Name]) => unknown,
  ): () => void {
    return this.#usable().events.on(event, listener);
  }

  /**
   * Starts no more runs in this process until `resume()`. Those under way finish, and publishing
   * goes on. `invoke` still works. `runUntilIdle()` and `run()` keep waiting for the queued runs.
   * Closing a paused flock does not run them.
   */
  pause(): void {
    this.#usable().lifecycle.setPaused(true);
  }

  /** Undoes `pause()`. */
  resume(): void {
    this.#usable().lifecycle.setPaused(false);
  }

  /**
   * Aborts a workflow's runs and drops what of it waits. Resolves to how many runs and waits it
   * ended.
   *
   * The inputs are reported as dropped, and no `WorkflowError` is published.
   *
   * A batch run that also holds other workflows' artifacts is left to finish. A gate's or join's
   * run belongs to the workflow of the input that came last. To cancel one call only, use the
   * `signal` of `run()`.
   */
  async cancel(correlationId: string): Promise<number> {
    return this.#usable().cancellations.cancel(correlationId);
  }

  /** Replaces the flock's budget. What has been spent stays spent. */
  setBudget(budget: Budget): void {
    this.#usable().meter.setBudget(budget);
  }

  /**
   * The runs on the board, queued and running ones included. An `invoke` is listed only if it has
   * published its outputs.
   */
  runs(filter: RunFilter = {}): Promise<RunSummary[]> {
    return this.#runtime.runList.list(filter);
  }

  /** The runs that failed for good, oldest first. */
  deadLetters(filter: WorkFilter = {}): Promise<DeadLetter[]> {
    return this.#runtime.deadLetters.list(filter);
  }

  /**
   * Queues a dead letter again. It rejects with `not_found` if the dead letter is gone, or if its
   * agent or subscription is no longer declared.
   */
  retry(runId: string, options: RetryRunOptions = {}): Promise<void> {
    return this.#asActivity(({ deadLetters }) => deadLetters.retry(runId, options));
  }

  /**
   * Takes a dead letter off the list without running it, so that retention may remove its inputs.
   * It rejects with `not_found` if the dead letter is gone.
   */
  dismiss(runId: string): Promise<void> {
    return this.#asActivity(({ deadLetters }) => deadLetters.dismiss(runId));
  }

  /**
   * The open requests of agents with `askHuman()` and of tools with `needsApproval`, oldest first.
   * The `agent` filter also finds the requests of agents that this agent has called.
   */
  requests(filter: WorkFilter = {}): Promise<OpenRequest[]> {
    return this.#runtime.requests.list(filter);
  }

  /**
   * Answers a request. A bad answer leaves it open; a second is refused. It resolves to what was
   * published, which is nothing for an approval or a called agent: their run goes on in the
   * background.
   *
   * It rejects with `invalid_output` or `guardrail_blocked` for a bad answer, with `conflict` if
   * the request is closed, and with `not_found` for an unknown id. Of several answers that come at
   * once, exactly one is taken.
   */
  respond(id: string, output: unknown): Promise<Artifact[]> {
    return this.#asActivity(({ requests }) => requests.respond(id, output));
  }

  /** What a run's model was sent, called and answered, with its steps and requests. It needs `new Flock({ transcripts: true })`. */
  transcript(runId: string): Promise<TranscriptEntry[]> {
    return this.#runtime.transcripts.read(runId);
  }

  /** Delivers stored artifacts to the named agents, whether or not they had them before. Resolves to the number of deliveries. */
  replay(filter: ArtifactFilter, options: { agents: readonly string[] }): Promise<number> {
    return this.#asActivity(({ replayer }) => replayer.replay(filter, options));
  }

  /** Where a workflow stands. */
  status(correlationId: string): Promise<WorkflowStatus> {
    return this.#runtime.statusReader.statusOf(correlationId);
  }

  /** What waits in gates, joins, gathers and batches, or for a person, without running anything. At most `limit` entries (default all). */
  async waiting(options: { limit?: number } = {}): Promise<Waiting[]> {
    checkOptions(options, ["limit"], "waiting()");
    const limit = checkCount(options.limit ?? Infinity, "limit", 0);
    return (await this.#runtime.listWaiting(limit)).list;
  }

  /**
   * For each agent that consumes the artifact's type, why it ran or did not. An agent has several
   * entries if the artifact reached it more than once.
   */
  explain(artifactId: string): Promise<Explanation[]> {
    return this.#runtime.explainer.explain(artifactId);
  }

  /** The declared agents and types, each gate's sources, and warnings. */
  describe(): FlockDescription {
    return this.#runtime.registry.describe(this.#defaultModel);
  }

  /** How many runs are under way and queued in this process. */
  stats(): FlockStats {
    const { lifecycle, queue } = this.#runtime;
    const { running, queued } = queue;
    if (lifecycle.state === "closed") return { state: "closed", running, queued };
    if (lifecycle.isEnding) return { state: "closing", running, queued };
    return { state: lifecycle.paused ? "paused" : "open", running, queued };
  }

  /** The type of this name among those the flock has met, for names that come from outside, as in a URL. */
  getType(name: string): FlockType {
    const { types } = this.#runtime.registry;
    const type = types.get(name);
    if (type) return type;
    throw new FlockError(
      "not_found",
      `This flock has no type ${showName(name)}. ${suggest(String(name), [...types.keys()])}`,
    );
  }

  /**
   * Runs `work` in a span of its own, so that all it publishes, and all that follows, is one trace.
   * Calls may overlap or nest. An error is recorded and rethrown.
   */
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
   * store. Runs that outlast `grace` (default 30 s) are aborted; a durable store keeps them for the
   * next start.
   *
   * Further calls are refused with the code `closed`, but publishing stays possible while runs are
   * under way, since they may need it. A `run` or `runUntilIdle` that waits for aborted work
   * rejects.
   */
  async close(options: { grace?: Duration } = {}): Promise<void> {
    checkOptions(options, ["grace"], "close()");
    const graceMs = toMillis(options.grace ?? "30s", "grace");
    this.#runtime.guard.check("close()");
    await this.#runtime.control.close(graceMs);
  }

  /** `await using flock = new Flock()` closes it at the end of the block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #accepting(): Runtime {
    this.#runtime.lifecycle.checkMayPublish();
    return this.#runtime;
  }

  #usable(): Runtime {
    this.#runtime.lifecycle.checkUsable();
    return this.#runtime;
  }

  async #asActivity<Result>(work: (runtime: Runtime) => Promise<Result>): Promise<Result> {
    return this.#usable().activity.during(() => work(this.#runtime));
  }
}
