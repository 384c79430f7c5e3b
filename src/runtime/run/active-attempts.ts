import { CancelledError } from "../../board/errors.js";
import type { Job } from "../queue/job.js";
import type { Attempt } from "./attempt.js";

/** The attempts under way. */
export class ActiveAttempts {
  /** In no order. Not a `Set`, which builds its table anew whenever it falls to one member, as at every run. */
  readonly #attempts: (Attempt | undefined)[] = [];
  size = 0;
  readonly #waiters = new Set<() => void>();

  select(test: (job: Job) => boolean = () => true): Attempt[] {
    return (this.#attempts.slice(0, this.size) as Attempt[]).filter(({ job }) => test(job));
  }

  add(attempt: Attempt): void {
    attempt.activeAt = this.size++;
    this.#attempts[attempt.activeAt] = attempt;
  }

  remove(attempt: Attempt): void {
    const last = this.#attempts[--this.size] as Attempt;
    last.activeAt = attempt.activeAt;
    this.#attempts[last.activeAt] = last;
    this.#attempts[this.size] = undefined;
    attempt.activeAt = -1;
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
        if (attempts.some(({ activeAt }) => activeAt >= 0)) return;
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
  }
}
