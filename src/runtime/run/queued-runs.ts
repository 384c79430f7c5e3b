import { subscriptionOf } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { StoredArtifact } from "../../board/artifact.js";
import type { Change } from "../../store/change.js";
import type { Committer } from "../commit/committer.js";
import { type FailureParts, failureChange } from "../commit/failure.js";
import { recordOf, storedError } from "../commit/records.js";
import type { Job } from "../queue/job.js";
import { Attempt } from "./attempt.js";
import type { AttemptOutcome, AttemptPolicy, AttemptRunner } from "./attempt-runner.js";
import { completionChange } from "./completion.js";
import type { RunPlans } from "./plan.js";
import type { Product } from "./produce.js";

interface Parts extends FailureParts {
  readonly registry: AgentRegistry;
  readonly plans: RunPlans;
  readonly runner: AttemptRunner;
  readonly committer: Committer;
  readonly cancellations: { isCancelling(job: Job): boolean };
  onCommitFailed(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void;
}

/** Runs the queue's jobs. The end of each attempt is committed: a result, a request to a person, a retry or a dead letter. */
export class QueuedRuns implements AttemptPolicy {
  constructor(private readonly parts: Parts) {}

  execute(job: Job): Promise<AttemptOutcome> | undefined {
    const { registry, plans, runner, cancellations } = this.parts;
    const agent = registry.agents.get(job.agent);
    if (cancellations.isCancelling(job) || !agent) return undefined;
    // The agent has been replaced by one that consumes something else. Its removal drops this run.
    if (job.subscription !== null && !subscriptionOf(agent, job.subscription)) return undefined;
    return runner.run(new Attempt(job, plans.of(agent)), this);
  }

  changeFor(attempt: Attempt, product: Product): Change {
    const { human } = attempt.agent;
    if (!human) return completionChange(this.parts, attempt, product, "queued");
    const record = recordOf(attempt.job, "waiting", attempt.progress(attempt.startedAt));
    const dueAt = human.timeoutMs && attempt.startedAt + human.timeoutMs;
    return { run: { ...record, dueAt }, from: "queued" };
  }

  async onFailure(attempt: Attempt, error: Error): Promise<Job | undefined> {
    const { runner, committer, onCommitFailed } = this.parts;
    const { job, iteration } = attempt;
    try {
      const now = Date.now();
      const progress = attempt.progress(now);
      const delay = runner.retryDelay(attempt, error);
      const retry = delay === undefined ? undefined : attempt.nextJob(now + delay);
      const change: Change = retry
        ? {
            run: {
              ...recordOf(job, "queued", progress),
              dueAt: retry.dueAt,
              error: storedError(error),
            },
            thrown: error,
          }
        : {
            ...failureChange(this.parts, job, error, progress, {
              traceparent: attempt.span?.traceparent,
              shown: attempt.shown,
              origin: attempt.origin,
            }),
            state: iteration && [iteration.write],
          };
      if (await committer.commit({ ...change, from: "queued", usage: attempt.usage }))
        return undefined;
      attempt.committed = true;
      if (!retry) iteration?.markCommitted();
      return attempt.abandoned ? undefined : retry;
    } catch (thrown) {
      onCommitFailed(job.agent, thrown, job.inputs);
      return undefined;
    }
  }
}
