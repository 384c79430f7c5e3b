import { wokenOrAborted } from "../../util/abort.js";

interface Parts {
  /** Called when the work has run out. It may begin more; waiters then go on waiting. */
  onIdle(): void;
  onBackgroundError(agent: string, thrown: unknown): void;
}

/** Counts the work under way in this process, and says when there is none. */
export class Activity {
  #count = 0;
  #checking = false;
  readonly #waiters = new Set<() => void>();

  constructor(private readonly parts: Parts) {}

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

  /** Does work that nobody awaits. It keeps the flock from being idle, and its error is reported under `agent`. */
  inBackground(agent: string, work: () => unknown): void {
    void this.during(async () => {
      try {
        await work();
      } catch (thrown) {
        this.parts.onBackgroundError(agent, thrown);
      }
    });
  }

  /** Resolves when nothing is under way, or when `signal` aborts. */
  async idle(signal: AbortSignal): Promise<void> {
    if (!this.isIdle && !signal.aborted) await wokenOrAborted(this.#waiters, signal);
  }

  #check(): void {
    this.#checking = false;
    if (this.#count === 0) this.parts.onIdle();
    if (this.isIdle) for (const wake of this.#waiters) wake();
  }
}
