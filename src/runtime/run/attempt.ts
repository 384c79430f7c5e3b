import { setMaxListeners } from "node:events";
import { type AgentDefinition, type Subscription, subscriptionOf } from "../../agent/definition.js";
import type { Artifact, OriginRef, Trail } from "../../board/artifact.js";
import { CancelledError, TimeoutError } from "../../board/errors.js";
import { type Locals, originOf } from "../../board/origin.js";
import { trailAfter } from "../../board/trail.js";
import { addUsage, type Usage } from "../../board/usage.js";
import { inherit, type Visibility } from "../../board/visibility.js";
import type { Engine } from "../../engine/engine.js";
import type { StateWrite } from "../../store/change.js";
import type { RequestEntry } from "../../store/journal.js";
import { setAlarm } from "../../util/alarm.js";
import { idsOf, type RunProgress } from "../commit/records.js";
import type { OpenTurn } from "../conversation/histories.js";
import { type RunEvent, type Subject, subjectOf } from "../events/events.js";
import type { Job } from "../queue/job.js";
import type { TraceSpan } from "../spans/spans.js";
import type { Journal, Published } from "../steps/journal.js";
import { unlistWrites } from "../steps/parking.js";
import type { StepScope } from "../steps/step-scope.js";
import type { Steps } from "../steps/steps.js";
import type { Iteration } from "./circuit-breaker.js";
import type { RunPlan } from "./plan.js";

/** The state of one try at a run, which its stages share. */
export class Attempt {
  readonly job: Job;
  readonly plan: RunPlan;
  /** The definition as it was at the start, whatever happens to the agent meanwhile. */
  readonly agent: AgentDefinition;
  /** `undefined` for a run that no subscription started, such as a timer's. */
  readonly subscription: Subscription | undefined;
  /** Whether the host called `invoke`. Neither the run nor its inputs are then on the board. */
  readonly isInvoked: boolean;
  /** Counts from 1. */
  readonly number: number;
  readonly inputIds: readonly string[];
  readonly startedAt = Date.now();
  /** `undefined` for a run of several origins, or of none. */
  origin: OriginRef | undefined;
  locals: Partial<Locals> | undefined;
  /** Takes the place of the agent's handler, engine or person. */
  standIn: Engine | undefined;
  /** It continues an attempt that waited for a person, which has been counted and announced already. */
  isResumed: boolean;
  /** For an agent that runs under `ctx.call`: the attempt that called it, and the step of that call. */
  caller: { readonly attempt: Attempt; readonly scope: StepScope } | undefined;
  /** Itself, or for a called agent the outermost caller, which has the steps and the usage of both. */
  root: Attempt = this;
  /** Made at the first step or for a later attempt, and only for a `root`. */
  steps: Steps | undefined;
  /** Under `invoke`, whose steps are not stored: the journal of the attempt before. */
  previousJournal: Journal | undefined;
  /** Set when it has been parked: the requests that its run waits for. */
  parkedFor: readonly RequestEntry[] | undefined;
  /** Whether it serves an `invoke` with `publishOutputs`. */
  publishesOutputs = false;
  /** Set from its first call of `ctx.publish`. */
  isPublishing = false;
  /** The inputs after redaction and hooks, if any applied. */
  inputs: readonly Artifact[] | undefined;
  context: readonly Artifact[] | undefined;
  /** Set for a run on the board of an agent with `.conversation()`. */
  turn: OpenTurn | undefined;
  /** What the attempts before it used. */
  earlierUsage: Usage | undefined;
  /** What it has used and committed with its steps. */
  stepUsage: Usage | undefined;
  /** What it has used since. */
  usage: Usage | undefined;
  span: TraceSpan | undefined;
  /** The runtime's own state, to be committed with the run's outputs. */
  writes: StateWrite[] | undefined;
  /** Set if the circuit breaker counts this run. */
  iteration: Iteration | undefined;
  /** Once set, nothing that the attempt's code does has any effect. */
  ended = false;
  /** Set when something else has ended the run, or is about to. The attempt then commits nothing. */
  abandoned = false;
  /** Whether a commit has recorded how the attempt ended, and with that its usage. */
  committed = false;
  #inherited: Visibility | undefined;
  #trail: Trail | undefined;
  #abortReason: Error | undefined;
  #controller: AbortController | undefined;
  #rejectRace: ((reason: Error) => void) | undefined;
  #cleanups: (() => void)[] | undefined;
  /** The attempts under way of the agents that it has called. */
  #called: Set<Attempt> | undefined;

  constructor(job: Job, plan: RunPlan) {
    this.job = job;
    this.plan = plan;
    this.agent = plan.agent;
    this.subscription = subscriptionOf(plan.agent, job.subscription);
    this.isInvoked = job.trigger.type === "invoke" && job.trigger.by === undefined;
    this.number = (job.attempts ?? 0) + 1;
    this.inputIds = idsOf(job.inputs);
    this.origin = originOf(job);
    this.isResumed = job.requests !== undefined;
    this.earlierUsage = job.usage;
  }

  /** Made on demand: most handlers never ask, and a controller costs more than the rest of a run. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      // Any number of candidates and tool calls may listen, which Node would take for a leak.
      setMaxListeners(Infinity, this.#controller.signal);
    }
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  /** Whether it is an attempt that the queue makes, at a run that is queued on the board. */
  get isQueued(): boolean {
    return !this.isInvoked && !this.standIn && !this.caller;
  }

  get subject(): Subject {
    return this.caller ? this.root.subject : subjectOf(this.job.id, this.inputIds);
  }

  /** What the run has given to `ctx.publish`, in this attempt and those before. */
  get published(): Published | undefined {
    return this.root.steps?.journal.published.get(this.job.id);
  }

  get hasPublished(): boolean {
    return this.isPublishing || this.published !== undefined;
  }

  /**
   * The visibility of all that the run was shown as input. It restricts `"inherit"`, instructions and a
   * `WorkflowError`. Like `trail`, it is kept because a batch may publish once for each of its inputs.
   */
  get inherited(): Visibility {
    this.#inherited ??= inherit(this.job.inputs);
    return this.#inherited;
  }

  /** The trail of its outputs, if its inputs are on the board. */
  get trail(): Trail | undefined {
    this.#trail ??= trailAfter(this.job.inputs);
    return this.#trail;
  }

  get ownUsage(): Usage | undefined {
    return sum(this.stepUsage, this.usage);
  }

  /** Makes it a part of `caller`, with the same origin and locals. It ends when `caller` does. */
  calledBy(caller: Attempt, scope: StepScope): void {
    caller.throwIfAborted();
    this.caller = { attempt: caller, scope };
    this.root = caller.root;
    this.origin = caller.origin;
    caller.locals ??= {};
    this.locals = caller.locals;
    caller.#called ??= new Set();
    caller.#called.add(this);
    this.onEnd(() => caller.#called?.delete(this));
    if (caller.ended) caller.end();
  }

  /** The runtime's own writes for the commit after which the agent's code will not run again. */
  closingWrites(): StateWrite[] | undefined {
    if (!this.steps && !this.job.requests) return undefined;
    const writes = [...(this.steps?.journal.closingWrites() ?? []), ...unlistWrites(this.job)];
    return writes.length > 0 ? writes : undefined;
  }

  /** A scheduled agent has no stored inputs. What it reads from the board takes their place. */
  recordRead(artifacts: readonly { readonly visibility: Visibility }[]): void {
    if (this.agent.schedule)
      this.#inherited = inherit([{ visibility: this.inherited }, ...artifacts]);
  }

  event(): RunEvent {
    const { id, agent, correlationId } = this.job;
    return { runId: id, agent, correlationId, attempt: this.number, inputIds: [...this.inputIds] };
  }

  progress(now: number): RunProgress {
    const usage = sum(this.ownUsage, this.earlierUsage);
    return { attempts: this.number, startedAt: this.startedAt, endedAt: now, usage };
  }

  /** The job of the next attempt. */
  nextJob(dueAt: number): Job {
    const { usage } = this.progress(dueAt);
    return { ...this.job, attempts: this.number, usage, dueAt, requests: undefined };
  }

  /**
   * Resolves to `finish` of the result of `work`. It rejects at once on an abort or the agent's
   * timeout, so that code which ignores its signal delays nothing.
   */
  race<T>(work: unknown, finish: (result: unknown) => T | Promise<T>): Promise<T> {
    const raced = new Promise<T>((resolve, reject) => {
      this.#rejectRace = reject;
      const proceed = (result: unknown) => {
        try {
          const finished = finish(result);
          if (finished instanceof Promise) finished.then(resolve, reject);
          else resolve(finished);
        } catch (error) {
          reject(error);
        }
      };
      Promise.resolve(work).then(proceed, reject);
      if (this.#abortReason) reject(this.#abortReason);
    });
    return this.agent.timeoutMs === undefined
      ? raced
      : raced.finally(this.#abortAfter(this.agent.timeoutMs));
  }

  /** Waits for something that the attempt needs before it can start, unless it is aborted or times out first. */
  waitFor(work: Promise<void>): Promise<void> {
    return this.race(work, () => this.throwIfAborted());
  }

  /** Calls `cleanup` when the attempt ends, or now if it has. */
  onEnd(cleanup: () => void): void {
    this.#cleanups ??= [];
    if (this.ended) cleanup();
    else this.#cleanups.push(cleanup);
  }

  end(): void {
    this.ended = true;
    if (this.#cleanups) for (const cleanup of this.#cleanups.splice(0)) cleanup();
    if (!this.#called) return;
    for (const called of this.#called)
      called.abandon(this.#abortReason ?? new CancelledError("The calling run has ended."));
  }

  /** Fails the attempt with `reason`. */
  abort(reason: Error): void {
    this.#abortReason ??= reason;
    this.end();
    this.#rejectRace?.(this.#abortReason);
    this.#controller?.abort(this.#abortReason);
  }

  /** Stops the attempt without failing it: it calls no `onError`, and is not retried. */
  abandon(reason: Error): void {
    this.abandoned = true;
    this.abort(reason);
  }

  /** Stops the attempt without failing it, so that its run can wait for `requests` and hold no slot. */
  park(requests: readonly RequestEntry[]): void {
    this.parkedFor = requests;
    this.abort(new CancelledError("The run waits for a person, and will go on from its steps."));
  }

  throwIfAborted(): void {
    if (this.#abortReason) throw this.#abortReason;
  }

  /** Returns a function that cancels the timeout. */
  #abortAfter(millis: number): () => void {
    const message = `Agent "${this.agent.name}" did not finish within ${millis} ms. Raise its .timeout(), or make it faster.`;
    return setAlarm(this.startedAt + millis, () => this.abort(new TimeoutError(message)));
  }
}

function sum(a: Usage | undefined, b: Usage | undefined): Usage | undefined {
  return a && b ? addUsage(a, b) : (a ?? b);
}
