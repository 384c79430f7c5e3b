import { FlockError } from "../../board/errors.js";
import { addUsage, NO_USAGE, type Usage } from "../../board/usage.js";
import type { Drop } from "../../board/work.js";
import type { Waiting } from "../../match/waiting.js";
import type { Change } from "../../store/backend.js";
import { errorOf } from "../run/records.js";

/** A run that failed for good, or other work that did. */
export interface Failure {
  readonly agent: string;
  readonly error: Error;
  /** Artifact ids. */
  readonly inputs: readonly string[];
  /** For `flock.retry()`. Absent when there is no dead letter, as for a source. */
  readonly runId?: string;
}

/** What has happened since the last report. Each list holds at most 100 entries. */
export interface Report {
  /** Runs that completed or failed. */
  readonly runs: number;
  /** Artifacts, those of the host application included. */
  readonly published: number;
  readonly failures: readonly Failure[];
  /** The present state, not a change. */
  readonly waiting: readonly Waiting[];
  readonly dropped: readonly Drop[];
  readonly usage: Usage;
  /** The true lengths of the lists. */
  readonly totals: {
    readonly failures: number;
    readonly waiting: number;
    readonly dropped: number;
  };
}

/** Some of what waits, and how much there is. */
export interface WaitingList {
  readonly list: Waiting[];
  readonly total: number;
}

export const LIST_CAP = 100;
const CAUSES_NAMED = 3;

/** Thrown by `runUntilIdle()` and `run()` when work has failed. Its `cause` is the first failure's error. */
export class RunsFailedError extends FlockError {
  override name = "RunsFailedError";
  readonly report: Report;

  constructor(report: Report) {
    const { failures, totals } = report;
    const causes = [
      ...new Set(failures.map(({ agent, error }) => `\n  ${agent}: ${error.message}`)),
    ].slice(0, CAUSES_NAMED);
    const count = totals.failures === 1 ? "1 run" : `${totals.failures} runs`;
    super(
      "runs_failed",
      `${count} failed:${causes.join("")}\nSee this error's report, or pass { throwOnError: false }.`,
      { cause: failures[0]?.error },
    );
    this.report = report;
  }
}

/** Counts changes towards a {@link Report}. */
export class Tally {
  runs = 0;
  published = 0;
  usage: Usage = NO_USAGE;
  readonly failures: Failure[] = [];
  failureCount = 0;
  readonly #dropped: Drop[] = [];
  #dropCount = 0;

  count(change: Change): void {
    this.published += change.artifacts?.length ?? 0;
    if (change.drops) for (const drop of change.drops) this.drop(drop);
    this.countRun(change);
  }

  countRun(change: Change): void {
    const { run, usage } = change;
    if (usage) this.usage = addUsage(this.usage, usage);
    if (run?.status === "completed") this.runs++;
    if (run?.status !== "failed") return;
    if (run.trigger.type !== "match") this.runs++;
    this.fail({ agent: run.agent, error: errorOf(change), inputs: [...run.inputs], runId: run.id });
  }

  fail(failure: Failure): void {
    if (this.failureCount++ < LIST_CAP) this.failures.push(failure);
  }

  drop(drop: Drop): void {
    if (this.#dropCount++ < LIST_CAP) this.#dropped.push({ ...drop });
  }

  report(waiting: WaitingList): Report {
    return {
      runs: this.runs,
      published: this.published,
      failures: [...this.failures],
      waiting: waiting.list.slice(0, LIST_CAP),
      dropped: [...this.#dropped],
      usage: { ...this.usage },
      totals: { failures: this.failureCount, waiting: waiting.total, dropped: this.#dropCount },
    };
  }
}
