import type { AgentRegistry } from "../../agent/registry.js";
import type { StoredArtifact } from "../../board/artifact.js";
import type { Change } from "../../store/change.js";
import type { Committer } from "../commit/committer.js";
import { type FailureParts, failureChange } from "../commit/failure.js";
import { recordOf, storedError } from "../commit/records.js";
import type { Origins } from "../origin/origins.js";
import type { Job } from "../queue/job.js";
import { Outdated, parkWrites, unlistWrites } from "../steps/parking.js";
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
  readonly origins: Origins;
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
    const attempt = new Attempt(job, plans.of(agent));
    // The agent has been replaced by one that consumes something else. Its removal drops this run.
    if (job.subscription !== null && !attempt.subscription) return undefined;
    if (attempt.isResumed) this.parts.origins.expireLocals(attempt.origin);
    return runner.run(attempt, this);
  }

  changeFor(attempt: Attempt, product: Product): Change {
    const { human } = attempt.agent;
    if (!human) return completionChange(this.parts, attempt, product, "queued");
    const record = recordOf(attempt.job, "waiting", attempt.progress(attempt.startedAt));
    const dueAt = human.timeoutMs && attempt.startedAt + human.timeoutMs;
    const state = attempt.closingWrites();
    return { run: { ...record, dueAt }, from: "queued", state, usage: attempt.usage };
  }

  async onParked(attempt: Attempt): Promise<Attempt | undefined> {
    const { committer, onCommitFailed } = this.parts;
    const { job, parkedFor = [], usage } = attempt;
    const requests = parkedFor.map(({ id }) => id);
    const expiry = parkedFor.reduce(
      (first, each) => Math.min(first, each.expiresAt ?? first),
      Infinity,
    );
    const dueAt = expiry === Infinity ? undefined : expiry;
    const progress = attempt.progress(Date.now());
    const askers = new Set(parkedFor.map(({ question }) => question.agent));
    const callees = [...askers].filter((agent) => agent !== job.agent);
    const run = {
      ...recordOf(job, "waiting", progress),
      requests,
      dueAt,
      ...(callees.length > 0 && { callees }),
    };
    const state = [...parkWrites(job, requests), ...unlistWrites(job)];
    try {
      attempt.committed = !(await committer.commit({ run, from: "queued", state, usage }));
    } catch (thrown) {
      if (!(thrown instanceof Outdated)) onCommitFailed(job.agent, thrown, job.inputs);
      else if (!attempt.abandoned) {
        const again = { ...job, attempts: attempt.number - 1, usage: progress.usage, requests };
        return new Attempt(again, attempt.plan);
      }
    }
    return undefined;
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
              visibility: attempt.inherited,
              origin: attempt.origin,
            }),
          };
      const writes = [...(iteration && !retry ? [iteration.write] : []), ...unlistWrites(job)];
      const state = writes.length > 0 ? writes : undefined;
      if (await committer.commit({ ...change, state, from: "queued", usage: attempt.usage }))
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
