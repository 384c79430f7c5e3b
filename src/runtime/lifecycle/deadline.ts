import { invalidArgument } from "../../board/check.js";
import { type Duration, toMillis } from "../../board/duration.js";
import { CancelledError, show, TimeoutError } from "../../board/errors.js";
import { onAbort } from "../../util/abort.js";
import { setAlarm } from "../../util/alarm.js";

/** Two ways to give up waiting. */
export interface WaitOptions {
  /** Rejects with a `TimeoutError` after this long. */
  timeout?: Duration;
  /** Rejects with a `CancelledError` when it aborts. */
  signal?: AbortSignal;
}

/** Runs `work` with one signal for both ways to give up, and rejects as soon as it aborts. */
export async function withDeadline<T>(
  { timeout, signal }: WaitOptions,
  what: string,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw invalidArgument(
      `signal must be an AbortSignal, such as controller.signal, not ${show(signal)}.`,
    );
  }
  const controller = new AbortController();
  const abort = () =>
    controller.abort(
      new CancelledError(`${what} was aborted by its signal.`, { cause: signal?.reason }),
    );
  const millis = timeout === undefined ? undefined : toMillis(timeout, "timeout");
  const expire = () =>
    controller.abort(
      new TimeoutError(
        `${what} did not finish within ${millis} ms. Raise its timeout, or look at what is still running.`,
      ),
    );
  const cancelAlarm = millis === undefined ? undefined : setAlarm(Date.now() + millis, expire);
  if (signal?.aborted) abort();
  const stopListening = onAbort(signal, abort);
  try {
    controller.signal.throwIfAborted();
    return await new Promise<T>((resolve, reject) => {
      controller.signal.addEventListener("abort", () => reject(controller.signal.reason));
      work(controller.signal).then(resolve, reject);
    });
  } finally {
    cancelAlarm?.();
    stopListening();
  }
}
