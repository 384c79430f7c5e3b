import { subscriptionOf } from "../../agent/definition.js";
import { FlockError, toError } from "../../board/errors.js";
import type { Change } from "../../store/backend.js";
import type { Job } from "../queue/job.js";
import type { Runtime } from "../runtime.js";
import { Attempt } from "./attempt.js";
import type { Lap } from "./breaker.js";
import { completion, instructedRuns } from "./completion.js";
import { RunContext } from "./context.js";
import { postPublish, reportError } from "./hooks.js";
import { screen } from "./produce.js";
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
    const { roster, breaker, meter, events, ledger, cancellations, running } = this.#runtime;
    const agent = roster.agents.get(job.agent);
    if (cancellations.takes(job) || !agent) return undefined;
    // Its agent has been replaced by one that consumes something else, and the removal will drop it.
    if (job.subscription !== null && !subscriptionOf(agent, job.subscription)) return undefined;
    const attempt = new Attempt(this.#runtime, job, agent);
    running.add(attempt);
    let lap: Lap | undefined;
    let counted = false;
    try {
      if (breaker.applies(job)) lap = await breaker.enter(attempt);
      attempt.throwIfAborted();
      if (attempt.number === 1) meter.countRun(attempt);
      if (events.heard) events.emit("run:started", () => attempt.event(), attempt.subject);
      if (agent.human) return await this.#park(attempt);

      const product = await tracedProduce(attempt);
      const instructed =
        product.instructions && (await instructedRuns(attempt, product, job.inputs));
      attempt.throwIfAborted();
      attempt.end();
      const change = completion(attempt, product, "queued", instructed);
      const result = ledger.commit(change);
      counted = !(result instanceof Promise ? await result : result);
      if (!counted) meter.countUnrecorded(attempt, attempt.usage);
      else if (agent.components.length > 0)
        await postPublish(attempt, change.artifacts ?? [], new RunContext(attempt, {}));
      return undefined;
    } catch (thrown) {
      attempt.end();
      const retry = await this.#fail(attempt, toError(thrown), lap);
      counted = !retry && !attempt.abandoned;
      return retry;
    } finally {
      lap?.end(counted);
      running.remove(attempt);
    }
  }

  async #park(attempt: Attempt): Promise<undefined> {
    await attempt.race(screen);
    const timeoutMs = attempt.agent.human?.timeoutMs;
    const record = recordOf(attempt.job, "waiting", attempt.progress(attempt.startedAt));
    await this.#runtime.ledger.commit({
      run: { ...record, dueAt: timeoutMs && attempt.startedAt + timeoutMs },
      from: "queued",
    });
  }

  async #fail(attempt: Attempt, error: Error, lap: Lap | undefined): Promise<Job | undefined> {
    const { ledger, meter, coordination } = this.#runtime;
    const { job } = attempt;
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
      return refusal || dueAt === undefined || attempt.abandoned
        ? undefined
        : { ...job, attempts: attempt.number, usage: progress.usage, dueAt };
    } catch (thrown) {
      coordination.lost(job.agent, thrown, job.inputs);
      return undefined;
    }
  }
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
