import { setMaxListeners } from "node:events";
import type { AgentDefinition } from "../../agent/definition.js";
import type { Artifact, OriginRef } from "../../board/artifact.js";
import { TimeoutError } from "../../board/errors.js";
import { type Locals, originOf } from "../../board/origin.js";
import { addUsage, type Usage } from "../../board/usage.js";
import { inherit, type Visibility } from "../../board/visibility.js";
import type { Engine } from "../../engine/engine.js";
import type { StateWrite } from "../../store/change.js";
import { setAlarm } from "../../util/alarm.js";
import { idsOf, type RunProgress } from "../commit/records.js";
import { type RunEvent, type Subject, subjectOf } from "../events/events.js";
import type { Job } from "../queue/job.js";
import type { TraceSpan } from "../spans/spans.js";
import type { Iteration } from "./circuit-breaker.js";
import type { RunPlan } from "./plan.js";

/** The state of one try at a run, which its stages share. */
export class Attempt {
  readonly job: Job;
  readonly plan: RunPlan;
  /** The definition as it was at the start, whatever happens to the agent meanwhile. */
  readonly agent: AgentDefinition;
  /** Counts from 1. */
  readonly number: number;
  readonly inputIds: readonly string[];
  readonly startedAt = Date.now();
  /** `undefined` for a run of several origins, or of none. */
  origin: OriginRef | undefined;
  locals: Partial<Locals> | undefined;
  /** What the run was shown as input. It restricts `"inherit"`, instructions and a `WorkflowError`. */
  shown: readonly { readonly visibility: Visibility }[];
  /** Takes the place of the agent's handler, engine or person. */
  standIn: Engine | undefined;
  /** It continues an attempt that waited for a person, which has been counted and announced already. */
  isResumed = false;
  /** The inputs after redaction and hooks, if any applied. */
  inputs: readonly Artifact[] | undefined;
  context: readonly Artifact[] | undefined;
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
  /** Its index in `ActiveAttempts`, or -1. */
  activeIndex = -1;
  #abortReason: Error | undefined;
  #controller: AbortController | undefined;
  #rejectRace: ((reason: Error) => void) | undefined;
  #cleanups: (() => void)[] | undefined;

  constructor(job: Job, plan: RunPlan) {
    this.job = job;
    this.plan = plan;
    this.agent = plan.agent;
    this.number = (job.attempts ?? 0) + 1;
    this.inputIds = idsOf(job.inputs);
    this.origin = originOf(job);
    this.shown = job.inputs;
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

  /** Whether the host called `invoke`. Neither the run nor its inputs are then on the board. */
  get isInvoked(): boolean {
    const { trigger } = this.job;
    return trigger.type === "invoke" && trigger.by === undefined;
  }

  get subject(): Subject {
    return subjectOf(this.job.id, this.inputIds);
  }

  /** A scheduled agent has no stored inputs. What it reads from the board takes their place. */
  recordRead(artifacts: readonly { readonly visibility: Visibility }[]): void {
    if (this.agent.schedule) this.shown = [{ visibility: inherit([...this.shown, ...artifacts]) }];
  }

  event(): RunEvent {
    const { id, agent, correlationId } = this.job;
    return { runId: id, agent, correlationId, attempt: this.number, inputIds: [...this.inputIds] };
  }

  progress(now: number): RunProgress {
    const usage =
      this.usage && this.job.usage
        ? addUsage(this.usage, this.job.usage)
        : (this.usage ?? this.job.usage);
    return { attempts: this.number, startedAt: this.startedAt, endedAt: now, usage };
  }

  /** The job of the next attempt. */
  nextJob(dueAt: number): Job {
    return { ...this.job, attempts: this.number, usage: this.progress(dueAt).usage, dueAt };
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

  /** Calls `cleanup` when the attempt ends, or now if it has. */
  onEnd(cleanup: () => void): void {
    this.#cleanups ??= [];
    if (this.ended) cleanup();
    else this.#cleanups.push(cleanup);
  }

  end(): void {
    this.ended = true;
    if (this.#cleanups) for (const cleanup of this.#cleanups.splice(0)) cleanup();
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

  throwIfAborted(): void {
    if (this.#abortReason) throw this.#abortReason;
  }

  /** Returns a function that cancels the timeout. */
  #abortAfter(millis: number): () => void {
    const message = `Agent "${this.agent.name}" did not finish within ${millis} ms. Raise its .timeout(), or make it faster.`;
    return setAlarm(this.startedAt + millis, () => this.abort(new TimeoutError(message)));
  }
}
