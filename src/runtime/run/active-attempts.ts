import { CancelledError } from "../../board/errors.js";
import type { Job } from "../queue/job.js";
import type { Attempt } from "./attempt.js";

/** The attempts under way. */
export class ActiveAttempts {
  readonly #attempts = new Set<Attempt>();
  readonly #waiters = new Set<() => void>();

  get size(): number {
    return this.#attempts.size;
  }

  select(test: (job: Job) => boolean = () => true): Attempt[] {
    return [...this.#attempts].filter(({ job }) => test(job));
  }

  add(attempt: Attempt): void {
    this.#attempts.add(attempt);
  }

  remove(attempt: Attempt): void {
    this.#attempts.delete(attempt);
    for (const check of this.#waiters) check();
  }

  /** Aborts the attempts that `test` selects. They commit nothing. */
  abandon(test: (job: Job) => boolean, message: string): void {
    for (const attempt of this.select(test)) attempt.abandon(new CancelledError(message));
  }

  /** Resolves when none of `attempts` is running any more. */
  ended(attempts: readonly Attempt[]): Promise<void> {
    return new Promise((resolve) => {
      const check = () => {
        if (attempts.some((attempt) => this.#attempts.has(attempt))) return;
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
  }
}
