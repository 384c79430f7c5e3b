import { NONE } from "../../board/artifact.js";
import { FlockError, toError } from "../../board/errors.js";
import type { Usage } from "../../board/usage.js";
import type { Change } from "../../store/change.js";
import type { Meter } from "../budget/meter.js";
import type { Committer } from "../commit/committer.js";
import type { Events, Subject } from "../events/events.js";
import type { Origins } from "../origin/origins.js";
import type { RunScopes } from "../origin/run-scopes.js";
import type { Job } from "../queue/job.js";
import type { ActiveAttempts } from "./active-attempts.js";
import type { AgentHooks } from "./agent-hooks.js";
import type { Attempt } from "./attempt.js";
import type { AttemptSpans } from "./attempt-span.js";
import type { CircuitBreaker } from "./circuit-breaker.js";
import type { ContextSteps } from "./context-steps.js";
import type { Producer, Product } from "./produce.js";

/** All that differs between a queued run, `invoke`, `ctx.call` and `respond`: how they commit and how they retry. */
export interface AttemptPolicy {
  /** The change that records what an attempt made, or `undefined` to leave the board alone. */
  changeFor(attempt: Attempt, product: Product): Change | undefined;
  /** Records a failed attempt. Gives the job of the next one, if there is to be one. */
  onFailure(attempt: Attempt, error: Error): Job | undefined | Promise<Job | undefined>;
  /** Records that the run waits for people. If one has answered meanwhile, it gives the attempt that goes on instead. */
  onParked?(attempt: Attempt): Promise<Attempt | undefined>;
}

/** How an attempt ended. It is abandoned if something else ended its run first, such as a cancellation. */
export type AttemptOutcome = { readonly retry: Job | undefined } & (
  | { readonly status: "succeeded"; readonly product: Product; readonly change: Change | undefined }
  | { readonly status: "failed" | "abandoned" | "parked"; readonly thrown: unknown }
);

interface Parts {
  readonly activeAttempts: ActiveAttempts;
  readonly scopes: RunScopes;
  readonly origins: Origins;
  readonly contextSteps: ContextSteps;
  readonly breaker: CircuitBreaker;
  readonly meter: Meter;
  readonly events: Events;
  readonly producer: Producer;
  readonly attemptSpans: AttemptSpans;
  readonly agentHooks: AgentHooks;
  readonly committer: Committer;
  /** Puts usage into the reports though no commit carries it. */
  reportUsage(subject: Subject, usage: Usage): void;
}

/** Takes every attempt from its start to its commit. */
export class AttemptRunner {
  constructor(private readonly parts: Parts) {}

  /** Never rejects. */
  run(attempt: Attempt, policy: AttemptPolicy): Promise<AttemptOutcome> {
    // A called agent is a part of its caller's attempt, and stays in its async context.
    if (attempt.caller) return this.#run(attempt, policy);
    return this.parts.scopes.enter(attempt, () => this.#run(attempt, policy));
  }

  async #run(attempt: Attempt, policy: AttemptPolicy): Promise<AttemptOutcome> {
    const { parts } = this;
    const { job, plan, caller } = attempt;
    if (!caller) parts.activeAttempts.add(attempt);
    try {
      // Ask the circuit breaker and the budgets whether the run may start.
      const mayLoop = plan.isOnCycle || plan.consumesErrors || job.trigger.type === "invoke";
      if (mayLoop && !caller && parts.breaker.counts(job, plan))
        attempt.iteration = await parts.breaker.beginIteration(job);
      attempt.throwIfAborted();
      if (!attempt.isResumed) {
        const counting = attempt.number === 1 && parts.meter.countRun(attempt);
        if (counting) await attempt.waitFor(counting);
        if (parts.events.hasListeners && !caller) parts.events.emitProgress("run:started", attempt);
      }

      // Fetch what is not at hand: the origin with its locals, and the steps of earlier attempts.
      const loading = caller ? undefined : parts.origins.prepare(attempt);
      if (loading) await attempt.waitFor(loading);
      const resuming = parts.contextSteps.resume(attempt);
      if (resuming) await attempt.waitFor(resuming);

      // Run the agent: hooks, context, handler or engine, and output rules.
      const product = await (plan.isTraced
        ? parts.attemptSpans.produceInSpan(attempt)
        : parts.producer.produce(attempt));
      attempt.throwIfAborted();
      attempt.end();

      // Commit. The store refuses if something else has ended the run meanwhile.
      const change = policy.changeFor(attempt, product);
      const refusal = change && parts.committer.commit(change);
      if (refusal && (await refusal))
        return { status: "abandoned", thrown: undefined, retry: undefined };
      attempt.committed = change !== undefined;
      if (change?.run?.status === "completed") {
        attempt.iteration?.markCommitted();
        if (plan.hasHooks) await parts.agentHooks.postPublish(attempt, change.artifacts ?? NONE);
      }
      return { status: "succeeded", product, change, retry: undefined };
    } catch (thrown) {
      attempt.end();
      if (!attempt.parkedFor || attempt.abandoned) return await this.#fail(attempt, policy, thrown);
      const next = await policy.onParked?.(attempt);
      return next ? this.run(next, policy) : { status: "parked", thrown, retry: undefined };
    } finally {
      if (attempt.usage && !attempt.committed) parts.reportUsage(attempt.subject, attempt.usage);
      attempt.iteration?.end();
      if (!caller) parts.activeAttempts.remove(attempt);
    }
  }

  async #fail(attempt: Attempt, policy: AttemptPolicy, thrown: unknown): Promise<AttemptOutcome> {
    const error = toError(thrown);
    if (attempt.plan.hasHooks && !attempt.abandoned)
      await this.parts.agentHooks.error(attempt, error);
    if (attempt.abandoned) return { status: "abandoned", thrown, retry: undefined };
    return { status: "failed", thrown, retry: await policy.onFailure(attempt, error) };
  }

  /** How long the agent's `.retry()` waits before the next attempt, or `undefined` if it makes none. */
  retryDelay({ agent: { retry, name }, number }: Attempt, error: Error): number | undefined {
    if (!retry || number >= retry.attempts || (error instanceof FlockError && !error.retryable))
      return undefined;
    try {
      return retry.delay(number);
    } catch (thrown) {
      const what = `The backoff of agent "${name}" threw, so the run is not retried`;
      this.parts.events.logError(what, thrown);
      return undefined;
    }
  }
}
