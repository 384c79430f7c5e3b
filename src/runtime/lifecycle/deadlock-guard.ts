import { FlockError } from "../../board/errors.js";

/**
 * Refuses a call that would wait for the handler or hook that makes it, such as `close()` inside a
 * handler. It can only tell up to that function's first `await`.
 */
export class DeadlockGuard {
  #inUserCode = false;

  /** Calls a handler or hook. Its arguments are passed here to spare each run a closure. */
  call<T>(userCode: () => T): T;
  call<A, B, T>(userCode: (a: A, b: B) => T, a: A, b: B): T;
  call<T>(userCode: (a?: unknown, b?: unknown) => T, a?: unknown, b?: unknown): T {
    const outer = this.#inUserCode;
    this.#inUserCode = true;
    try {
      return userCode(a, b);
    } finally {
      this.#inUserCode = outer;
    }
  }

  check(method: string): void {
    if (!this.#inUserCode) return;
    throw new FlockError(
      "deadlock",
      `${method} was called inside a handler or hook, and would wait for that very call. Call it from outside, or return an output.`,
      { retryable: false },
    );
  }
}
