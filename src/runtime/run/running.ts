import { CancelledError } from "../../board/errors.js";
import type { Job } from "../queue/job.js";
import type { Attempt } from "./attempt.js";

/** The attempts under way. Each knows its place in the list, which costs far less than a Set. */
export class Running {
  readonly #attempts: Attempt[] = [];
  readonly #waiters = new Set<() => void>();

  get size(): number {
    return this.#attempts.length;
  }

  select(test: (job: Job) => boolean = () => true): Attempt[] {
    return this.#attempts.filter(({ job }) => test(job));
  }

  add(attempt: Attempt): void {
    attempt.place = this.#attempts.push(attempt) - 1;
  }

  remove(attempt: Attempt): void {
    const last = this.#attempts.pop() as Attempt;
    if (last !== attempt) this.#attempts[attempt.place] = last;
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
