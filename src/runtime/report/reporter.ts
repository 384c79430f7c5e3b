import { setImmediate } from "node:timers";
import { checkOptions } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { errorOf } from "../commit/records.js";
import { type Events, type Subject, subjectOf } from "../events/events.js";
import { type WaitOptions, withDeadline } from "../lifecycle/deadline.js";
import {
  type FailureNote,
  LIST_CAP,
  type Report,
  RunsFailedError,
  Tally,
  type WaitingList,
} from "./report.js";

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
  /** Whether a pending `run()` or `stream()` will hear of a failure. */
  isAwaited(subject: Subject): boolean;
  /** Resolves when nothing can run, or `signal` aborts. */
  runToIdle(flush: boolean, signal: AbortSignal): Promise<void>;
  /** Applies `retention`, so that the caller finds the board within its bounds. */
  prune(): Promise<void>;
  listWaiting(limit: number): Promise<WaitingList>;
}

/** Counts what happens for `runUntilIdle`, and logs the failures that nobody else hears of. */
export class Reporter {
  /** The first tally counts since the last report. The others belong to callers who were waiting when that was made. */
  #tallies: Tally[] = [new Tally()];
  /** The tally of each pending `runUntilIdle`. */
  readonly #callers: Tally[] = [];
  #unheard: FailureNote[] = [];

  constructor(private readonly parts: Parts) {}

  count(change: Change): void {
    for (let index = 0; index < this.#tallies.length; index++) this.#tallies[index]?.count(change);
    const { run } = change;
    if (run?.status !== "failed") return;
    const { events, isAwaited } = this.parts;
    if (events.hasFailureListener || isAwaited(subjectOf(run.id, run.inputs))) return;
    this.#logUnlessReported({ agent: run.agent, error: errorOf(change), inputIds: run.inputs });
  }

  /** Reports a failure that left no record on the board. */
  fail(agent: string, thrown: unknown, inputIds: readonly string[] = []): void {
    const failure = { agent, error: toError(thrown), inputIds };
    for (const tally of this.#tallies) tally.fail(failure);
    this.#logUnlessReported(failure);
  }

  async runUntilIdle(options: RunUntilIdleOptions): Promise<Report> {
    checkOptions(options, ["flush", "throwOnError", "timeout", "signal"], "runUntilIdle()");
    const { backend, runToIdle, prune, listWaiting } = this.parts;
    const tally = this.#tallies[0] as Tally;
    this.#callers.push(tally);
    try {
      await withDeadline(options, "runUntilIdle()", (signal) =>
        runToIdle(options.flush === true, signal),
      );
      await prune();
      const waiting = await listWaiting(LIST_CAP);
      const reporting = tally.report(backend, waiting);
      if (this.#tallies[0] === tally) this.#tallies.unshift(new Tally());
      this.#unheard = [];
      const report = await reporting;
      if (report.totals.failures > 0 && options.throwOnError !== false)
        throw new RunsFailedError(report);
      return report;
    } finally {
      this.#callers.splice(this.#callers.indexOf(tally), 1);
      this.#tallies = this.#tallies.filter(
        (each, index) => index === 0 || this.#callers.includes(each),
      );
    }
  }

  /** Like an unhandled rejection, a failure gets one turn of the event loop to find a caller. */
  #logUnlessReported(failure: FailureNote): void {
    if (this.#callers.length > 0 || this.#unheard.push(failure) > 1) return;
    setImmediate(() => {
      const [first, ...others] = this.#unheard.splice(0);
      if (!first || this.#callers.length > 0) return;
      const more = others.length > 0 ? ` (and ${others.length} more)` : "";
      this.parts.events.logError(`"${first.agent}" failed${more}`, first.error);
    });
  }
}
