import { setImmediate } from "node:timers";
import { checkOptions } from "../../board/check.js";
import { FlockError, toError } from "../../board/errors.js";
import type { Change } from "../../store/change.js";
import { type WaitOptions, withDeadline } from "../deadline.js";
import { errorOf } from "../run/records.js";
import type { Runtime } from "../runtime.js";
import { LIST_CAP, type NotedFailure, type Report, RunsFailedError, Tally } from "./report.js";

/** Options of `runUntilIdle`. Giving up the wait stops no work. */
export interface RunUntilIdleOptions extends WaitOptions {
  /** Runs partial batches once nothing else can run. */
  flush?: boolean;
  /** Default `true`. */
  throwOnError?: boolean;
}

/** Keeps the count for `runUntilIdle`, and logs the failures that nobody is there to hear of. */
export class Reporter {
  /** The first counts since the last report; others are those of callers who were waiting when it was made. */
  #tallies: Tally[] = [new Tally()];
  readonly #runtime: Runtime;
  readonly #callers: Tally[] = [];
  #unheard: NotedFailure[] = [];

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  observe(change: Change): void {
    for (let index = 0; index < this.#tallies.length; index++) this.#tallies[index]?.count(change);
    const { run } = change;
    if (run?.status !== "failed") return;
    const { events, watches } = this.#runtime;
    if (events.has("run:failed") || watches.covering(run).length > 0) return;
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
    const { coordination, retention, dispatcher } = this.#runtime;
    const tally = this.#tallies[0] as Tally;
    this.#callers.push(tally);
    try {
      await withDeadline(options, "runUntilIdle()", async (signal) => {
        await this.#runtime.open();
        this.#runtime.intake.askAgain();
        await this.#runtime.drain(options.flush === true, signal);
      });
      if (dispatcher.cutShort)
        throw new FlockError("closed", "The flock closed before its work was finished.");
      await retention.catchUp();
      const waiting = await coordination.waiting(LIST_CAP);
      const reporting = tally.report(this.#runtime.backend, waiting);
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
  #logUnlessReported(failure: NotedFailure): void {
    if (this.#callers.length > 0 || this.#unheard.push(failure) > 1) return;
    setImmediate(() => {
      const [first, ...others] = this.#unheard.splice(0);
      if (!first || this.#callers.length > 0) return;
      const more = others.length > 0 ? ` (and ${others.length} more)` : "";
      this.#runtime.events.logError(`"${first.agent}" failed${more}`, first.error);
    });
  }
}
