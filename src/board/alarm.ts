/** `setTimeout` fires at once when asked to wait longer than this. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

/** Calls `ring` at `time` (epoch milliseconds), however far off. Returns a function that cancels it. */
export function setAlarm(time: number, ring: () => void, keepAlive = true): () => void {
  let timer: NodeJS.Timeout;
  const arm = () => {
    const delay = Math.min(Math.max(time - Date.now(), 0), LONGEST_TIMEOUT);
    timer = setTimeout(() => (Date.now() >= time ? ring() : arm()), delay);
    if (!keepAlive) timer.unref();
  };
  arm();
  return () => clearTimeout(timer);
}

/** Waits, or rejects with the signal's reason. */
export function sleep(millis: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => {
      cancel();
      reject(signal?.reason);
    };
    const cancel = setAlarm(Date.now() + millis, () => {
      signal?.removeEventListener("abort", abort);
      resolve();
    });
    signal?.addEventListener("abort", abort, { once: true });
  });
}
