import { FlockError, toError } from "../../board/errors.js";
import type { Change } from "../../store/change.js";
import { isTransient } from "../../store/errors.js";
import { sleep } from "../../util/alarm.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";

const RETRY_MS = 250;

interface Parts {
  readonly lifecycle: Lifecycle;
  readonly events: { log(event: { level: "info" | "warn"; message: string }): void };
}

/** Whether a change says how a step, an attempt or a request ended, which only doing the work again could bring back. */
export function isRunOutcome({ run, from, during }: Change): boolean {
  if (during) return true;
  if (!run || run.status === "cancelled") return false;
  return from === "queued" || from === undefined || run.status === "failed";
}

/** Waits out a fault of the store, such as a full disk. No run starts meanwhile, since its result could not be written. */
export class WriteRetries {
  /** How many writes are delayed. */
  #delayed = 0;
  #nextTry: Promise<void> | undefined;

  constructor(private readonly parts: Parts) {}

  canRetry(error: unknown): boolean {
    const isLocked = error instanceof FlockError && error.code === "store_locked";
    return (isTransient(error) || isLocked) && !this.parts.lifecycle.isStopped;
  }

  /** Repeats a write that has failed with `error`, until it ends in another way or the flock stops. */
  retry<Result>(error: unknown, write: () => Promise<Result>): Promise<Result> {
    const again = async (): Promise<Result> => {
      for (;;) {
        await this.#pause();
        try {
          return await write();
        } catch (next) {
          if (!this.canRetry(next)) throw next;
        }
      }
    };
    const result = again();
    this.holdRunsUntil(error, result);
    return result;
  }

  /** Says that a write has met `error`, and starts no run until `ended` settles. */
  holdRunsUntil(error: unknown, ended: Promise<unknown>): void {
    const { lifecycle, events } = this.parts;
    if (this.#delayed++ === 0) {
      const message = `No runs start until the board can be written again; finished runs keep their results until then. ${toError(error).message}`;
      events.log({ level: "warn", message });
    }
    const onEnded = () => {
      if (--this.#delayed > 0) return;
      const message = lifecycle.isStopped
        ? "The flock closed while the board could not be written. Runs whose results are missing from it will run again."
        : "The flock no longer waits for the board, and starts runs again.";
      events.log({ level: lifecycle.isStopped ? "warn" : "info", message });
    };
    void lifecycle.blockRunsUntil(ended.then(onEnded, onEnded));
  }

  /** All writes share one pause, so that they keep their order. A flock that stops makes a last try at once. */
  #pause(): Promise<void> {
    this.#nextTry ??= sleep(RETRY_MS, this.parts.lifecycle.stopSignal)
      .catch(() => {})
      .then(() => {
        this.#nextTry = undefined;
      });
    return this.#nextTry;
  }
}
