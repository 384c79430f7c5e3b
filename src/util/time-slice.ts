import timers from "node:timers";

const SLICE_MS = 4;

// Taken now: under a test's fake timers the event loop still has to turn.
const { setImmediate: onNextTurn } = timers;

/** Keeps a long chain of promises from starving the host's timers and I/O. */
export class TimeSlice {
  #endsAt = 0;
  #nextTurn: Promise<void> | undefined;

  nextTurn(): Promise<void> {
    return this.pause() ?? (this.#nextTurn as Promise<void>);
  }

  /** A promise to wait for if this turn of the event loop has had its share. */
  pause(): Promise<void> | undefined {
    if (this.#nextTurn) return Date.now() >= this.#endsAt ? this.#nextTurn : undefined;
    this.#begin();
    return undefined;
  }

  #begin(): void {
    this.#endsAt = Date.now() + SLICE_MS;
    this.#nextTurn = new Promise((resolve) => {
      onNextTurn(() => {
        this.#nextTurn = undefined;
        resolve();
      });
    });
  }
}
