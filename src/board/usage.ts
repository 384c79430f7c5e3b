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

/** What an engine knows of one call's usage. */
export interface ReportedUsage extends Partial<TokenUsage> {
  /** What the provider says that the call cost. It is used for a model without an entry in `prices`. */
  readonly usd?: number;
  /** The call may have used more than these counts, as when its stream was cut. The rest is estimated. */
  readonly incomplete?: boolean;
}

/**
 * What calls are thought to have used beyond what their providers reported. Add it to the reported
 * fields for the likely total.
 *
 * The estimate is one token for every 2.5 bytes sent and received, plus 3,000 for each attachment.
 * It cannot see hidden reasoning. An unfinished call that was not streamed counts as a reply of
 * full length, and a refused request as nothing.
 */
export interface EstimatedUsage {
  /** How many calls reported nothing, or only a part. */
  readonly calls: number;
  readonly inputTokens: number;
  readonly outputTokens: number;
  /** `null` when one of their models has no entry in `prices`. */
  readonly usd: number | null;
}

/** What model calls have used, failed attempts included. */
export interface Usage extends TokenUsage {
  readonly calls: number;
  /** The cost in dollars, or `null` when a model that was used has no entry in `prices` and reported no cost. */
  readonly usd: number | null;
  /** Present if a call did not report all it used. Budgets count this on top of the other fields. */
  readonly estimated?: EstimatedUsage;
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
  const sum = {
    calls: a.calls + b.calls,
    inputTokens: a.inputTokens + b.inputTokens,
    outputTokens: a.outputTokens + b.outputTokens,
    cachedTokens: a.cachedTokens + b.cachedTokens,
    cacheWriteTokens: a.cacheWriteTokens + b.cacheWriteTokens,
    reasoningTokens: a.reasoningTokens + b.reasoningTokens,
    usd: addDollars(a.usd, b.usd),
  };
  const estimated = addEstimates(a.estimated, b.estimated);
  return estimated ? { ...sum, estimated } : sum;
}

/** Added to a total, it takes `estimate` out again. The two may be added in either order. */
export function negateEstimate({
  calls,
  inputTokens,
  outputTokens,
  usd,
}: EstimatedUsage): EstimatedUsage {
  return {
    calls: -calls,
    inputTokens: -inputTokens,
    outputTokens: -outputTokens,
    usd: usd && -usd,
  };
}

/** A copy of a total for a report, without the taking back of estimates that an earlier report showed. */
export function reportable({ estimated, ...reported }: Usage): Usage {
  if (!estimated || estimated.calls <= 0) return reported;
  const { calls, inputTokens, outputTokens, usd } = estimated;
  return {
    ...reported,
    estimated: {
      calls,
      inputTokens: Math.max(inputTokens, 0),
      outputTokens: Math.max(outputTokens, 0),
      usd: usd && Math.max(usd, 0),
    },
  };
}

function addEstimates(a?: EstimatedUsage, b?: EstimatedUsage): EstimatedUsage | undefined {
  if (!a || !b) return a ?? b;
  const sum = {
    calls: a.calls + b.calls,
    inputTokens: a.inputTokens + b.inputTokens,
    outputTokens: a.outputTokens + b.outputTokens,
    usd: addDollars(a.usd, b.usd),
  };
  return sum.calls || sum.inputTokens || sum.outputTokens ? sum : undefined;
}

function addDollars(a: number | null, b: number | null): number | null {
  return a === null || b === null ? null : a + b;
}
