import { setImmediate } from "node:timers";
import { checkOptions } from "../../board/check.js";
import { toError } from "../../board/errors.js";
import type { Change } from "../../store/backend.js";
import { type WaitOptions, withDeadline } from "../deadline.js";
import { errorOf } from "../run/records.js";
import type { Runtime } from "../runtime.js";
import { type Failure, LIST_CAP, type Report, RunsFailedError, Tally } from "./report.js";

/** Options of `runUntilIdle`. Giving up the wait stops no work. */
export interface RunUntilIdleOptions extends WaitOptions {
  /** Runs partial batches once nothing else can run. */
  flush?: boolean;
  /** Default `true`. */
  throwOnError?: boolean;
}

/** Keeps the count for `runUntilIdle`, and logs the failures that nobody is there to hear of. */
export class Reporter {
  tally = new Tally();
  readonly #runtime: Runtime;
  #callers = 0;
  #unheard: Failure[] = [];

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  observe(change: Change): void {
    this.tally.count(change);
    const { run } = change;
    if (run?.status !== "failed") return;
    const { events, watches } = this.#runtime;
    if (events.has("run:failed") || watches.covering(run).length > 0) return;
    this.#logUnlessReported({ agent: run.agent, error: errorOf(change), inputs: run.inputs });
  }

  /** Reports a failure that left no record on the board. */
  fail(agent: string, thrown: unknown, inputs: readonly string[] = []): void {
    const failure = { agent, error: toError(thrown), inputs };
    this.tally.fail(failure);
    this.#logUnlessReported(failure);
  }

  async runUntilIdle(options: RunUntilIdleOptions): Promise<Report> {
    checkOptions(options, ["flush", "throwOnError", "timeout", "signal"], "runUntilIdle()");
    const { coordination, retention } = this.#runtime;
    this.#callers++;
    try {
      await withDeadline(options, "runUntilIdle()", async (signal) => {
        await this.#runtime.open();
        this.#runtime.intake.askAgain();
        await this.#runtime.drain(options.flush === true, signal);
      });
      await retention.catchUp();
      const waiting = await coordination.waiting(LIST_CAP);
      const report = this.tally.report(waiting);
      this.tally = new Tally();
      this.#unheard = [];
      if (report.totals.failures > 0 && options.throwOnError !== false)
        throw new RunsFailedError(report);
      return report;
    } finally {
      this.#callers--;
    }
  }

  /** Like an unhandled rejection, a failure gets one turn of the event loop to find a caller. */
  #logUnlessReported(failure: Failure): void {
    if (this.#callers > 0 || this.#unheard.push(failure) > 1) return;
    setImmediate(() => {
      const [first, ...others] = this.#unheard.splice(0);
      if (!first || this.#callers > 0) return;
      const more = others.length > 0 ? ` (and ${others.length} more)` : "";
      this.#runtime.events.logError(`"${first.agent}" failed${more}`, first.error);
    });
  }
}
