import { checkOptions } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { errorOf } from "../commit/records.js";
import { type Events, type Subject, subjectOf } from "../events/events.js";
import { type WaitOptions, withDeadline } from "../lifecycle/deadline.js";
import type { FailureLog, Waiter } from "./failure-log.js";
import { LIST_CAP, type Report, RunsFailedError, Tally, type WaitingList } from "./report.js";
import { stallError } from "./stall.js";

/** Options of `runUntilIdle`. Giving up the wait stops no work. */
export interface RunUntilIdleOptions extends WaitOptions {
  /** Runs partial batches once nothing else can run. */
  flush?: boolean;
  /** Default `true`. */
  throwOnError?: boolean;
}

interface Parts {
  readonly backend: StoreBackend;
  readonly events: Events;
  readonly failureLog: FailureLog;
  /** The pending calls of `run()` and `stream()` that a failure concerns. */
  waitersFor(subject: Subject): Waiter[];
  /** Resolves when nothing can run, or `signal` aborts. */
  runToIdle(flush: boolean, signal: AbortSignal): Promise<void>;
  /** Applies `retention`, so that the caller finds the board within its bounds. */
  prune(): Promise<void>;
  listWaiting(limit: number): Promise<WaitingList>;
}

/** Counts what happens for `runUntilIdle`, and hands each failure to the `FailureLog`. */
export class Reporter {
  /** The first tally counts since the last report. The others belong to callers who were waiting when that was made. */
  #tallies: Tally[] = [new Tally()];
  /** Each pending `runUntilIdle`. */
  readonly #callers = new Set<{ readonly tally: Tally }>();

  constructor(private readonly parts: Parts) {}

  count(change: Change): void {
    for (let index = 0; index < this.#tallies.length; index++) this.#tallies[index]?.count(change);
    const { run } = change;
    if (!run) return;
    const { events, failureLog, waitersFor } = this.parts;
    const { retries } = failureLog;
    if (retries.runs.size > 0 && run.status !== "queued") retries.forget(run.id);
    const isRetry = run.status === "queued" && change.from === "queued" && run.error;
    if (isRetry && !events.isHeard("run:retrying")) retries.add(run.id, run.agent, errorOf(change));
    if (run.status !== "failed" || events.isHeard("run:failed")) return;
    failureLog.add(
      { agent: run.agent, error: errorOf(change), inputIds: run.inputs, runId: run.id },
      [...this.#callers, ...waitersFor(subjectOf(run.id, run.inputs))],
    );
  }

  /** Reports a failure that left no record on the board. */
  fail(agent: string, thrown: unknown, inputIds: readonly string[] = []): void {
    const failure = { agent, error: toError(thrown), inputIds };
    for (const tally of this.#tallies) tally.fail(failure);
    this.parts.failureLog.add(failure, [...this.#callers]);
  }

  async runUntilIdle(options: RunUntilIdleOptions): Promise<Report> {
    checkOptions(options, ["flush", "throwOnError", "timeout", "signal"], "runUntilIdle()");
    const { backend, failureLog, runToIdle, prune, listWaiting } = this.parts;
    const tally = this.#tallies[0] as Tally;
    const caller = { tally };
    this.#callers.add(caller);
    failureLog.claim(caller);
    try {
      await withDeadline(options, "runUntilIdle()", (signal) =>
        runToIdle(options.flush === true, signal),
      );
      await prune();
      const waiting = await listWaiting(LIST_CAP);
      const reporting = tally.report(backend, waiting);
      if (this.#tallies[0] === tally) this.#tallies.unshift(new Tally());
      failureLog.markTold(caller);
      const report = await reporting;
      if (report.totals.failures > 0 && options.throwOnError !== false)
        throw new RunsFailedError(report);
      return report;
    } finally {
      this.#callers.delete(caller);
      failureLog.release(caller);
      const inUse = new Set([...this.#callers].map((each) => each.tally));
      this.#tallies = this.#tallies.filter((each, index) => index === 0 || inUse.has(each));
    }
  }

  /** Says why no work is left, from the failures since the last report, from what waits, and from the agents that are `running`. */
  async explainStall(isPaused: boolean, running: readonly string[]): Promise<Error> {
    const { backend, listWaiting } = this.parts;
    const waiting = await listWaiting(LIST_CAP);
    return stallError(
      await (this.#tallies[0] as Tally).report(backend, waiting),
      isPaused,
      running,
    );
  }
}
