const listening = new WeakMap<AbortSignal, ReturnType<typeof newListeners>>();

/** Made outside `onAbort`, where `notify` would keep the first listener in memory for as long as the signal lives. */
function newListeners() {
  const listeners = new Set<() => void>();
  const notify = () => {
    for (const each of listeners) each();
  };
  return { listeners, notify };
}

/**
 * Calls `listener` when `signal` aborts, and returns a function that ends this. Any number of waits
 * share one listener on the signal, where Node would warn of a leak from the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (!signal) return () => {};
  const shared = listening.get(signal) ?? newListeners();
  listening.set(signal, shared);
  shared.listeners.add(listener);
  signal.addEventListener("abort", shared.notify);
  return () => {
    shared.listeners.delete(listener);
    if (shared.listeners.size === 0) signal.removeEventListener("abort", shared.notify);
  };
}

/** Resolves when the function it adds to `waiters` is called, or `signal` aborts. */
export function wokenOrAborted(waiters: Set<() => void>, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      waiters.delete(wake);
      stopListening();
      resolve();
    };
    const stopListening = onAbort(signal, wake);
    waiters.add(wake);
  });
}
