import { AsyncLocalStorage } from "node:async_hooks";
import type { OriginRef } from "../../board/artifact.js";
import type { QueuedRun } from "../../board/work.js";
import { inEmptyScope, newScope } from "../../util/async-scope.js";
import type { Subject } from "../events/events.js";
import type { Origins } from "./origins.js";

/** What a publication needs to know of the run that makes it. */
export interface CurrentRun {
  readonly runId: string;
  readonly correlationId: string;
  readonly origin: OriginRef | undefined;
  readonly subject: Subject;
}

interface ScopedAttempt {
  readonly job: QueuedRun & { readonly isSuspect?: boolean };
  readonly origin: OriginRef | undefined;
  readonly subject: Subject;
}

interface Parts {
  readonly origins: Origins;
  /** A call in another process may be waiting for any run. */
  readonly isShared: boolean;
}

interface Marker {
  /** Both are emptied when the attempt ends, because a socket or timer that it opened keeps the marker for good. */
  owner: RunScopes | undefined;
  run: CurrentRun | undefined;
  /** The run whose `invoke` or `run` call this attempt serves. */
  readonly outer: Marker | undefined;
}

const markers = new AsyncLocalStorage<Marker>();
let markedAttempts = 0;

/** Chooses the async context of each attempt, and tells a publication which run makes it. */
export class RunScopes {
  /** The jobs of the marked attempts under way. */
  readonly #marked = new Set<object>();

  constructor(private readonly parts: Parts) {}

  /** The ids of the marked run whose code is calling and of the runs that wait for it, nearest first. */
  currentRunIds(): string[] {
    const ids: string[] = [];
    for (let marker = markers.getStore(); marker; marker = marker.outer)
      if (marker.owner === this && marker.run) ids.push(marker.run.runId);
    return ids;
  }

  /** Whether `currentIn` would know that the code of this job is calling. */
  isMarked(job: object): boolean {
    return this.#marked.has(job);
  }

  /** The marked run of this workflow whose code is calling, if there is one. */
  currentIn(correlationId: string): CurrentRun | undefined {
    if (markedAttempts === 0) return undefined;
    for (let marker = markers.getStore(); marker; marker = marker.outer)
      if (marker.owner === this && marker.run?.correlationId === correlationId) return marker.run;
    return undefined;
  }

  /**
   * Calls `work` in the async context of the call that the attempt serves, or in an empty one.
   *
   * Before Node 24, an `AsyncLocalStorage` in use slows every promise in the process. So an attempt
   * is marked only if a pending call or locals can depend on what it publishes.
   */
  enter<Result>(attempt: ScopedAttempt, work: () => Promise<Result>): Promise<Result> {
    const { origins, isShared } = this.parts;
    const { origin } = attempt;
    const mayMatter = origins.states.size > 0 && (!origin || origins.states.has(origin.id));
    if (mayMatter || origins.makesLocals || isShared || attempt.job.isSuspect)
      return this.#enterMarked(attempt, work);
    return inEmptyScope(work);
  }

  async #enterMarked<Result>(
    { job, origin, subject }: ScopedAttempt,
    work: () => Promise<Result>,
  ): Promise<Result> {
    const { origins } = this.parts;
    const state = origin && origins.retain(origin.id);
    const scope = newScope(state?.scope);
    const outer = scope.runInAsyncScope(() => markers.getStore());
    const marker: Marker = {
      owner: this,
      run: { runId: job.id, correlationId: job.correlationId, origin, subject },
      outer: outer?.run && outer,
    };
    markedAttempts++;
    this.#marked.add(job);
    try {
      return await scope.runInAsyncScope(() => markers.run(marker, work));
    } finally {
      this.#marked.delete(job);
      marker.owner = undefined;
      marker.run = undefined;
      if (--markedAttempts === 0) markers.disable();
      if (state) origins.release(state);
    }
  }
}
