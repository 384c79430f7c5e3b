import { CancelledError } from "../../board/errors.js";
import type { Job } from "../queue/job.js";
import type { Attempt } from "./attempt.js";

/** The attempts under way. Each knows its place in the list, which costs far less than a Set. */
export class Running {
  size = 0;
  /** It never shrinks, which would cost an allocation for each run of a flock that does one at a time. */
  readonly #attempts: (Attempt | undefined)[] = [];
  readonly #waiters = new Set<() => void>();

  select(test: (job: Job) => boolean = () => true): Attempt[] {
    return (this.#attempts.slice(0, this.size) as Attempt[]).filter(({ job }) => test(job));
  }

  add(attempt: Attempt): void {
    attempt.place = this.size++;
    this.#attempts[attempt.place] = attempt;
  }

  remove(attempt: Attempt): void {
    const last = this.#attempts[--this.size] as Attempt;
    this.#attempts[attempt.place] = last;
    this.#attempts[this.size] = undefined;
    last.place = attempt.place;
    attempt.place = -1;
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
        if (attempts.some(({ place }) => place >= 0)) return;
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
  }
}
