const listeners = new Set<() => void>();

function callListeners(): void {
  for (const listener of [...listeners]) listener();
}

/**
 * Calls `listener` each time the event loop runs empty, and returns a function that ends this. All
 * share one listener on `process`, which warns from the eleventh on.
 */
export function onBeforeExit(listener: () => void): () => void {
  if (listeners.size === 0) process.on("beforeExit", callListeners);
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0)
      process.off("beforeExit", callListeners);
  };
}
