import { subscriptionOf } from "../../agent/definition.js";
import { FlockError, toError } from "../../board/errors.js";
import type { QueuedRun } from "../../board/work.js";
import type { Change, Refusal } from "../../store/change.js";
import type { Job } from "../queue/job.js";
import type { Runtime } from "../runtime.js";
import { Attempt } from "./attempt.js";
import { completion, instructedRuns } from "./completion.js";
import { RunContext } from "./context.js";
import { postPublish, reportError } from "./hooks.js";
import { type Product, screen } from "./produce.js";
import { failure, recordOf, storedError } from "./records.js";
import { tracedProduce } from "./traced.js";

/** Takes a queued run through one attempt and commits how it ended. */
export class Runner {
  readonly #runtime: Runtime;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Never rejects. Resolves to the next attempt's job, if there is to be one. */
  async execute(job: Job): Promise<Job | undefined> {
    const attempt = this.#begin(job);
    if (!attempt) return undefined;
    try {
      if (this.#runtime.breaker.applies(job)) await this.#runtime.breaker.enter(attempt);
      this.#admit(attempt);
      const ending = attempt.agent.human
        ? this.#park(attempt)
        : this.#complete(attempt, await tracedProduce(attempt));
      if (ending) await ending;
      return undefined;
    } catch (thrown) {
      return await this.#fail(attempt, toError(thrown));
    } finally {
      attempt.lap?.end();
      this.#runtime.running.remove(attempt);
    }
  }

  #begin(job: Job): Attempt | undefined {
    const { roster, cancellations, running } = this.#runtime;
    const agent = roster.agents.get(job.agent);
    if (cancellations.takes(job) || !agent) return undefined;
    // Its agent has been replaced by one that consumes something else, and the removal will drop it.
    if (job.subscription !== null && !subscriptionOf(agent, job.subscription)) return undefined;
    const attempt = new Attempt(this.#runtime, job, agent);
    running.add(attempt);
    return attempt;
  }

  #admit(attempt: Attempt): void {
    attempt.throwIfAborted();
    if (attempt.number === 1) this.#runtime.meter.countRun(attempt);
    if (this.#runtime.events.heard) announceStart(attempt);
  }

  /** Returns a promise only if something is left to wait for. */
  #complete(
    attempt: Attempt,
    product: Product,
    instructed?: QueuedRun[],
  ): Promise<void> | undefined {
    if (product.instructions && !instructed) return this.#instructAndComplete(attempt, product);
    attempt.throwIfAborted();
    attempt.end();
    const change = completion(attempt, product, "queued", instructed);
    const result = this.#runtime.ledger.commit(change);
    if (result || attempt.agent.components.length > 0)
      return this.#afterCommit(attempt, change, result);
    attempt.lap?.count();
    return undefined;
  }

  async #instructAndComplete(attempt: Attempt, product: Product): Promise<void> {
    await this.#complete(
      attempt,
      product,
      await instructedRuns(attempt, product, attempt.job.inputs),
    );
  }

  async #afterCommit(
    attempt: Attempt,
    { artifacts = [] }: Change,
    result: Refusal | undefined | Promise<Refusal | undefined>,
  ): Promise<void> {
    if (await result) return this.#runtime.meter.countUnrecorded(attempt, attempt.usage);
    attempt.lap?.count();
    if (attempt.agent.components.length > 0)
      await postPublish(attempt, artifacts, new RunContext(attempt, {}));
  }

  async #park(attempt: Attempt): Promise<void> {
    await screen(attempt);
    const timeoutMs = attempt.agent.human?.timeoutMs;
    const record = recordOf(attempt.job, "waiting", attempt.progress(attempt.startedAt));
    await this.#runtime.ledger.commit({
      run: { ...record, dueAt: timeoutMs && attempt.startedAt + timeoutMs },
      from: "queued",
    });
  }

  async #fail(attempt: Attempt, error: Error): Promise<Job | undefined> {
    const { ledger, meter, coordination } = this.#runtime;
    const { job, lap } = attempt;
    attempt.end();
    if (!attempt.abandoned) await reportError(attempt, error, new RunContext(attempt, {}));
    if (attempt.abandoned) {
      meter.countUnrecorded(attempt, attempt.usage);
      return undefined;
    }
    try {
      const now = Date.now();
      const progress = attempt.progress(now);
      const delay = retryDelay(attempt, error);
      const dueAt = delay === undefined ? undefined : now + delay;
      const change: Change =
        dueAt === undefined
          ? {
              ...failure(this.#runtime, job, error, progress, attempt.span?.traceparent),
              state: lap && [lap.write],
            }
          : {
              run: { ...recordOf(job, "queued", progress), dueAt, error: storedError(error) },
              thrown: error,
            };
      const refusal = await ledger.commit({ ...change, from: "queued", usage: attempt.usage });
      if (refusal) meter.countUnrecorded(attempt, attempt.usage);
      else if (dueAt === undefined) lap?.count();
      return refusal || dueAt === undefined || attempt.abandoned
        ? undefined
        : { ...job, attempts: attempt.number, usage: progress.usage, dueAt };
    } catch (thrown) {
      coordination.lost(job.agent, thrown, job.inputs);
      return undefined;
    }
  }
}

function announceStart(attempt: Attempt): void {
  attempt.runtime.events.emit("run:started", () => attempt.event(), attempt.subject);
}

/** How long to wait before the next attempt, or `undefined` if there is none. */
export function retryDelay(
  { agent: { retry, name }, number, runtime }: Attempt,
  error: Error,
): number | undefined {
  if (!retry || number >= retry.attempts || (error instanceof FlockError && !error.retryable))
    return undefined;
  try {
    return retry.delay(number);
  } catch (thrown) {
    runtime.events.logError(
      `The backoff of agent "${name}" threw, so the run is not retried`,
      thrown,
    );
    return undefined;
  }
}
