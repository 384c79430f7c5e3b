/**
 * Call this on an error that will be kept. Until its `stack` is first read, V8 holds the functions
 * of its frames, and with them everything that they close over.
 */
export function releaseFrames(error: Error): void {
  const errors = new Set<unknown>([error]);
  for (const each of errors) {
    try {
      if (!(each instanceof Error)) continue;
      void each.stack;
      errors.add(each.cause);
      if (each instanceof AggregateError) for (const inner of each.errors) errors.add(inner);
    } catch {
      // An error's getters are not ours.
    }
  }
}
