import { onAbort } from "./abort.js";

/** `setTimeout` fires at once when asked to wait longer than this. */
export const LONGEST_TIMEOUT = 2 ** 31 - 1;
const CLOCK_STEP = 1000;

/** Calls `ring` at `time` (epoch milliseconds), however far off. Returns a function that cancels it. */
export function setAlarm(time: number, ring: () => void, keepAlive = true): () => void {
  let timer: NodeJS.Timeout;
  const arm = () => {
    const delay = Math.min(Math.max(time - Date.now(), 0), LONGEST_TIMEOUT);
    timer = setTimeout(() => {
      const left = time - Date.now();
      // A timer can be a little early. If it seems far more so, the clock was set back and the wait is over.
      if (left <= 0 || (left > CLOCK_STEP && delay < LONGEST_TIMEOUT)) ring();
      else arm();
    }, delay);
    if (!keepAlive) timer.unref();
  };
  arm();
  return () => clearTimeout(timer);
}

/** Waits, or rejects with the signal's reason. */
export function sleep(millis: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const stopListening = onAbort(signal, () => {
      cancel();
      reject(signal?.reason);
    });
    const cancel = setAlarm(Date.now() + millis, () => {
      stopListening();
      resolve();
    });
  });
}
