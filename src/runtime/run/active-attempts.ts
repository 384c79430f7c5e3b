import { CancelledError } from "../../board/errors.js";
import type { Job } from "../queue/job.js";
import type { Attempt } from "./attempt.js";

/** The attempts under way. Each knows its index in the list, which makes adding and removing far cheaper than with a Set. */
export class ActiveAttempts {
  size = 0;
  /** The array never shrinks: in a flock that does one run at a time, each run would allocate it anew. */
  readonly #attempts: (Attempt | undefined)[] = [];
  readonly #waiters = new Set<() => void>();

  select(test: (job: Job) => boolean = () => true): Attempt[] {
    return (this.#attempts.slice(0, this.size) as Attempt[]).filter(({ job }) => test(job));
  }

  add(attempt: Attempt): void {
    attempt.activeIndex = this.size++;
    this.#attempts[attempt.activeIndex] = attempt;
  }

  remove(attempt: Attempt): void {
    const last = this.#attempts[--this.size] as Attempt;
    this.#attempts[attempt.activeIndex] = last;
    this.#attempts[this.size] = undefined;
    last.activeIndex = attempt.activeIndex;
    attempt.activeIndex = -1;
    if (this.#waiters.size > 0) for (const check of this.#waiters) check();
  }

  /** Aborts the attempts that `test` selects. They commit nothing. */
  abandon(test: (job: Job) => boolean, message: string): void {
    for (const attempt of this.select(test)) attempt.abandon(new CancelledError(message));
  }

  /** Resolves when none of `attempts` is running any more. */
  ended(attempts: readonly Attempt[]): Promise<void> {
    return new Promise((resolve) => {
      const check = () => {
        if (attempts.some(({ activeIndex }) => activeIndex >= 0)) return;
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
  }
}
