import type { AgentDefinition } from "../../agent/definition.js";
import type { Artifact } from "../../board/artifact.js";
import { TimeoutError } from "../../board/errors.js";
import { addUsage, type Usage } from "../../board/usage.js";
import type { Engine } from "../../engine/engine.js";
import type { StateWrite } from "../../store/change.js";
import { setAlarm } from "../../util/alarm.js";
import type { RunEvent, Subject } from "../observe/events.js";
import type { TraceSpan } from "../observe/spans.js";
import type { Job } from "../queue/job.js";
import type { Runtime } from "../runtime.js";
import type { Lap } from "./breaker.js";
import { idsOf, type Progress } from "./records.js";

/** One try at a run: what its steps share. */
export class Attempt {
  readonly runtime: Runtime;
  readonly job: Job;
  /** The definition as it was at the start, whatever happens to the agent meanwhile. */
  readonly agent: AgentDefinition;
  readonly number: number;
  readonly inputIds: readonly string[];
  readonly startedAt = Date.now();
  /** Takes the place of the agent's handler or engine. */
  engine: Engine | undefined;
  /** The inputs as redaction and hooks have left them, if any applied. */
  inputs: readonly Artifact[] | undefined;
  context: readonly Artifact[] | undefined;
  usage: Usage | undefined;
  span: TraceSpan | undefined;
  /** The runtime's own state, to be committed with the run's outputs. */
  writes: StateWrite[] | undefined;
  /** Its place in the count of a loop. */
  lap: Lap | undefined;
  /** Called when the attempt ends. */
  cleanups: (() => void)[] | undefined;
  /** Once set, nothing the attempt's code does has any effect. */
  ended = false;
  /** Set when someone else has settled the run, or is about to: the attempt commits nothing. */
  abandoned = false;
  /** Its place among the running attempts, or -1. */
  place = -1;
  #abortReason: Error | undefined;
  #controller: AbortController | undefined;
  #interrupt: ((reason: Error) => void) | undefined;

  constructor(runtime: Runtime, job: Job, agent: AgentDefinition) {
    this.runtime = runtime;
    this.job = job;
    this.agent = agent;
    this.number = (job.attempts ?? 0) + 1;
    this.inputIds = idsOf(job.inputs);
  }

  /** Made on demand: most handlers never ask, and a controller costs more than the rest of a run. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  get subject(): Subject {
    return { correlationId: this.job.correlationId, inputs: this.inputIds };
  }

  event(): RunEvent {
    const { id, agent, correlationId } = this.job;
    return { runId: id, agent, correlationId, attempt: this.number, inputIds: [...this.inputIds] };
  }

  progress(now: number): Progress {
    const usage =
      this.usage && this.job.usage
        ? addUsage(this.usage, this.job.usage)
        : (this.usage ?? this.job.usage);
    return { attempts: this.number, startedAt: this.startedAt, endedAt: now, usage };
  }

  /**
   * Settles with what `finish` makes of the result of `work`, or at once on an abort or the agent's
   * timeout, so that code which ignores its signal holds nothing up.
   */
  race<T>(work: unknown, finish: (result: unknown) => T | Promise<T>): Promise<T> {
    const raced = new Promise<T>((resolve, reject) => {
      this.#interrupt = reject;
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

  #abortAfter(millis: number): () => void {
    const message = `Agent "${this.agent.name}" did not finish within ${millis} ms. Raise its .timeout(), or make it faster.`;
    return setAlarm(this.startedAt + millis, () => this.abort(new TimeoutError(message)));
  }

  end(): void {
    this.ended = true;
    if (this.cleanups) for (const cleanup of this.cleanups.splice(0)) cleanup();
  }

  abort(reason: Error): void {
    this.#abortReason ??= reason;
    this.end();
    this.#interrupt?.(this.#abortReason);
    this.#controller?.abort(this.#abortReason);
  }

  abandon(reason: Error): void {
    this.abandoned = true;
    this.abort(reason);
  }

  throwIfAborted(): void {
    if (this.#abortReason) throw this.#abortReason;
  }
}
