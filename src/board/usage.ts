/** Tokens, as a provider counted them for one call. */
export interface TokenUsage {
  /** All input, cached tokens included. */
  readonly inputTokens: number;
  /** All output, reasoning included. */
  readonly outputTokens: number;
  /** The part of the input that was read from the provider's cache. */
  readonly cachedTokens: number;
  /** The part of the input that was written to that cache. */
  readonly cacheWriteTokens: number;
  /** The part of the output that was reasoning. */
  readonly reasoningTokens: number;
}

/** What model calls have used, failed attempts included. */
export interface Usage extends TokenUsage {
  readonly calls: number;
  /** The cost in dollars, or `null` when a model that was used has no entry in `prices`. */
  readonly usd: number | null;
}

export const NO_USAGE: Usage = Object.freeze({
  calls: 0,
  inputTokens: 0,
  outputTokens: 0,
  cachedTokens: 0,
  cacheWriteTokens: 0,
  reasoningTokens: 0,
  usd: 0,
});

export function addUsage(a: Usage | undefined = NO_USAGE, b: Usage | undefined = NO_USAGE): Usage {
  return {
    calls: a.calls + b.calls,
    inputTokens: a.inputTokens + b.inputTokens,
    outputTokens: a.outputTokens + b.outputTokens,
    cachedTokens: a.cachedTokens + b.cachedTokens,
    cacheWriteTokens: a.cacheWriteTokens + b.cacheWriteTokens,
    reasoningTokens: a.reasoningTokens + b.reasoningTokens,
    usd: a.usd === null || b.usd === null ? null : a.usd + b.usd,
  };
}
