import { wokenOrAborted } from "../util/abort.js";

/** Counts the work under way in this process, and says when there is none. */
export class Activity {
  #count = 0;
  #checking = false;
  readonly #waiters = new Set<() => void>();
  readonly #onRest: () => void;

  /** `onRest` may begin more work; waiters then go on waiting. */
  constructor(onRest: () => void) {
    this.#onRest = onRest;
  }

  get isIdle(): boolean {
    return this.#count === 0 && !this.#checking;
  }

  begin(): void {
    this.#count++;
  }

  end(): void {
    if (--this.#count > 0 || this.#checking) return;
    this.#checking = true;
    void Promise.resolve().then(() => this.#check());
  }

  async during<T>(work: () => T | Promise<T>): Promise<T> {
    this.begin();
    try {
      return await work();
    } finally {
      this.end();
    }
  }

  /** Resolves when nothing is under way, or when `signal` aborts. */
  async idle(signal: AbortSignal): Promise<void> {
    if (!this.isIdle && !signal.aborted) await wokenOrAborted(this.#waiters, signal);
  }

  #check(): void {
    this.#checking = false;
    if (this.#count === 0) this.#onRest();
    if (this.isIdle) for (const wake of this.#waiters) wake();
  }
}
