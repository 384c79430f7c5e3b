import type { AsyncResource } from "node:async_hooks";
import type { AgentDefinition } from "../../agent/definition.js";
import { checkEngine } from "../../agent/settings.js";
import { EXTERNAL, type OriginRef } from "../../board/artifact.js";
import { checkOptions, ifGiven, invalidArgument } from "../../board/check.js";
import { CancelledError } from "../../board/errors.js";
import { checkLocals, LoadedOrigin, type Locals } from "../../board/origin.js";
import type { RunStatus, StoredTrigger } from "../../board/work.js";
import type { Engine, RunEngineRequest } from "../../engine/engine.js";
import { onAbort } from "../../util/abort.js";
import { sleep } from "../../util/alarm.js";
import { captureScope } from "../../util/async-scope.js";
import { recordOf } from "../commit/records.js";
import { emitChange } from "../events/emit-change.js";
import type { Events } from "../events/events.js";
import type { Activity } from "../lifecycle/activity.js";
import { type WaitOptions, withDeadline } from "../lifecycle/deadline.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { Origins } from "../origin/origins.js";
import type { Job } from "../queue/job.js";
import type { RetryLog } from "../report/retry-log.js";
import type { Journal } from "../steps/journal.js";
import { Attempt } from "./attempt.js";
import type { AttemptPolicy, AttemptRunner } from "./attempt-runner.js";
import { type CompletionParts, completionChange } from "./completion.js";
import { type InputParts, parseInput } from "./input.js";
import { joinOutput } from "./output.js";
import type { RunPlans } from "./plan.js";
import { withPublished } from "./published.js";

/** Options of `invoke`. */
export interface InvokeOptions extends WaitOptions {
  /** Commits the outputs, memory and instructions, so that other agents run on them. Default `false`. */
  publishOutputs?: boolean;
  /** Runs this call on an engine, in place of the agent's handler, model or person. */
  engine?: Engine<RunEngineRequest>;
  /** Becomes `ctx.locals`, for this run and for what follows from its published outputs. */
  locals?: Partial<Locals>;
}

interface Parts extends CompletionParts, InputParts {
  readonly plans: RunPlans;
  readonly runner: AttemptRunner;
  readonly origins: Origins;
  readonly retries: RetryLog;
  readonly events: Events;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  /** A promise to wait for while flock components initialise. */
  whenInitialized(): Promise<void> | undefined;
}

/** One call of `invoke`, with its options checked. */
interface Invocation {
  readonly agent: AgentDefinition;
  readonly standIn: Engine | undefined;
  readonly publishesOutputs: boolean;
  readonly locals: Partial<Locals> | undefined;
  /** The caller's async context. */
  readonly scope: AsyncResource;
}

const INVOKED: StoredTrigger = { type: "invoke" };

/** Runs one agent outside the queue. Its retries are waited for in place, and only a success is ever committed. */
export class Invoker {
  /** The calls that can still be cancelled, by their workflow's id. */
  readonly #cancellable = new Map<string, AbortController>();

  constructor(private readonly parts: Parts) {}

  invoke(agent: AgentDefinition, input: unknown, options: InvokeOptions): Promise<unknown> {
    checkOptions(options, ["publishOutputs", "engine", "locals", "timeout", "signal"], "invoke()");
    const standIn = ifGiven(options.engine, checkEngine);
    if (agent.human && !standIn) {
      throw invalidArgument(
        `Agent "${agent.name}" asks a person, so invoke() needs { engine } to stand in. Or publish its input and call respond().`,
      );
    }
    const publishesOutputs = options.publishOutputs === true;
    const locals = ifGiven(options.locals, (given) => checkLocals(given, "locals"));
    if (publishesOutputs) this.parts.origins.checkShareable(locals);
    const call = { agent, standIn, publishesOutputs, locals, scope: captureScope() };
    const run = () =>
      withDeadline(options, `invoke() of agent "${agent.name}"`, (deadline) =>
        this.#run(call, input, deadline),
      );
    return publishesOutputs ? this.parts.activity.during(run) : run();
  }

  /** Cancels the `invoke` of a workflow, and says whether there was one. */
  cancel(correlationId: string, reason: CancelledError): boolean {
    this.#cancellable.get(correlationId)?.abort(reason);
    return this.#cancellable.delete(correlationId);
  }

  async #run(call: Invocation, input: unknown, deadline: AbortSignal): Promise<unknown> {
    const { newId, lifecycle, origins, retries, whenInitialized } = this.parts;
    const { agent, locals, scope } = call;
    const id = newId();
    const envelope = { correlationId: id, producedBy: EXTERNAL };
    const parsed = await parseInput(this.parts, agent, input, envelope);
    if (call.publishesOutputs) await lifecycle.open();
    const initializing = whenInitialized();
    if (initializing) await initializing;
    deadline.throwIfAborted();

    const stop = new AbortController();
    const stopListening = [deadline, lifecycle.stopSignal].map((signal) =>
      onAbort(signal, () => stop.abort(signal.reason)),
    );
    this.#cancellable.set(id, stop);
    // Its first input stands as the origin, though it is not on the board.
    const [first] = parsed.inputs;
    const origin = new LoadedOrigin(first?.id ?? id, first);
    const state = Object.assign(origins.retain(origin.id), { callerLocals: locals, scope });
    try {
      lifecycle.stopSignal.throwIfAborted();
      const job = { id, agent: agent.name, correlationId: id, trigger: INVOKED, ...parsed };
      return await this.#attemptUntilDone(call, job, origin, stop.signal);
    } finally {
      if (deadline.aborted || lifecycle.isStopped) retries.logGivenUp(id);
      else retries.forget(id);
      origins.endCall(state);
      this.#cancellable.delete(id);
      for (const each of stopListening) each();
    }
  }

  async #attemptUntilDone(
    { agent, standIn, publishesOutputs }: Invocation,
    first: Job,
    origin: OriginRef,
    signal: AbortSignal,
  ): Promise<unknown> {
    const { plans, runner, lifecycle } = this.parts;
    const policy = this.#policy(signal);
    plans.checkTracing();
    let previousJournal: Journal | undefined;
    for (let job = first; ; ) {
      const attempt = new Attempt(job, plans.of(agent));
      Object.assign(attempt, { standIn, origin, publishesOutputs, previousJournal });
      const stopListening = onAbort(signal, () => {
        // `close()` abandons the active attempts itself. A timeout is a failure, and no cancellation.
        if (signal.reason instanceof CancelledError) attempt.abandon(signal.reason);
        else if (!lifecycle.isStopped) attempt.abort(signal.reason);
      });
      const outcome = await runner.run(attempt, policy).finally(stopListening);
      if (outcome.status === "succeeded")
        return joinOutput(attempt.agent, withPublished(attempt, outcome.product.payloads));
      if (outcome.status === "abandoned") this.#emitEnd(attempt, "cancelled");
      if (!outcome.retry) throw outcome.thrown;
      job = outcome.retry;
      previousJournal = attempt.steps?.journal ?? previousJournal;
      await sleep((job.dueAt ?? 0) - Date.now(), signal).catch((reason: Error) => {
        if (reason instanceof CancelledError || lifecycle.isStopped)
          this.#emitEnd(attempt, "cancelled");
        else this.#emitEnd(attempt, "failed", reason);
        throw reason;
      });
    }
  }

  #policy(signal: AbortSignal): AttemptPolicy {
    return {
      changeFor: (attempt, product) => {
        const change = attempt.publishesOutputs
          ? completionChange(this.parts, attempt, product)
          : undefined;
        this.#cancellable.delete(attempt.job.id);
        if (!change) this.#emitEnd(attempt, "completed");
        return change;
      },
      onFailure: (attempt, error) => {
        const delay = signal.aborted ? undefined : this.parts.runner.retryDelay(attempt, error);
        this.#emitEnd(attempt, delay === undefined ? "failed" : "queued", error);
        if (delay === undefined) return undefined;
        const { events, retries } = this.parts;
        if (!events.isHeard("run:retrying")) retries.add(attempt.job.id, attempt.job.agent, error);
        return attempt.nextJob(Date.now() + delay);
      },
    };
  }

  /** Tells listeners how an attempt ended, where no commit does. */
  #emitEnd(attempt: Attempt, status: RunStatus, thrown?: Error): void {
    const run = recordOf(attempt.job, status, attempt.progress(Date.now()));
    emitChange(this.parts.events, { run, from: "queued", thrown });
  }
}
