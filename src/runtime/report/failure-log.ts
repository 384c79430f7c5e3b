import { setImmediate } from "node:timers";
import type { Events } from "../events/events.js";
import { type FailureNote, LIST_CAP } from "./report.js";
import { RetryLog } from "./retry-log.js";

/** A pending `runUntilIdle()`, `run()` or `stream()`. It may tell the application of a failure, or give up first. */
export type Waiter = object;

interface HeldFailure {
  readonly failure: FailureNote;
  readonly waiters: Set<Waiter>;
}

/** The failures that one waiter has yet to tell. Those past `LIST_CAP` are only counted. */
interface Untold {
  readonly held: Set<HeldFailure>;
  more: number;
}

/** Logs the failures that the application does not hear of. */
export class FailureLog {
  readonly retries: RetryLog;
  readonly #untold = new Map<Waiter, Untold>();
  /** Like an unhandled rejection, a failure without a waiter gets one turn of the event loop to find one. */
  #unclaimed: FailureNote[] = [];

  constructor(private readonly events: Events) {
    this.retries = new RetryLog(events);
  }

  /** The failure is logged unless one of `waiters` tells the application. */
  add(failure: FailureNote, waiters: readonly Waiter[]): void {
    if (waiters.length > 0) this.#hold(failure, waiters);
    else if (this.#unclaimed.push(failure) === 1)
      setImmediate(() => this.#log(this.#unclaimed.splice(0)));
  }

  /** Gives a new waiter the failures of this turn that had none. */
  claim(waiter: Waiter): void {
    for (const failure of this.#unclaimed.splice(0)) this.#hold(failure, [waiter]);
  }

  hasUntold(waiter: Waiter): boolean {
    return (this.#untold.get(waiter)?.held.size ?? 0) > 0;
  }

  /** The waiter has told the application of one run's failure, or of all its failures so far. */
  markTold(waiter: Waiter, runId?: string): void {
    const untold = this.#untold.get(waiter);
    if (!untold) return;
    for (const each of untold.held) {
      if (runId !== undefined && each.failure.runId !== runId) continue;
      for (const other of each.waiters) this.#untold.get(other)?.held.delete(each);
    }
    if (runId === undefined) untold.more = 0;
  }

  /**
   * The waiter will tell no more. What no other waiter may yet tell is logged at once, because the
   * error that the waiter throws may end the process.
   */
  release(waiter: Waiter): void {
    const untold = this.#untold.get(waiter);
    if (!untold) return;
    this.#untold.delete(waiter);
    for (const { waiters } of untold.held) waiters.delete(waiter);
    const unheard = [...untold.held].filter(({ waiters }) => waiters.size === 0);
    this.#log(
      unheard.map(({ failure }) => failure),
      untold.more,
    );
  }

  #hold(failure: FailureNote, waiters: readonly Waiter[]): void {
    const held: HeldFailure = { failure, waiters: new Set() };
    for (const waiter of waiters) {
      const untold = this.#untold.get(waiter) ?? { held: new Set(), more: 0 };
      this.#untold.set(waiter, untold);
      if (untold.held.size >= LIST_CAP) {
        untold.more++;
      } else {
        untold.held.add(held);
        held.waiters.add(waiter);
      }
    }
  }

  #log([first, ...others]: readonly FailureNote[], more = 0): void {
    if (!first) return;
    const count = others.length + more;
    const rest = count > 0 ? ` (and ${count} more)` : "";
    this.events.logError(`"${first.agent}" failed${rest}`, first.error);
  }
}
