import { type EstimatedUsage, NO_USAGE, type Usage } from "../board/usage.js";

/** What a run has used over all its attempts. */
export interface RunUsage {
  readonly runId: string;
  readonly usage: Usage;
}

const FAILURES_KEPT = 10_000;

/**
 * Gives what an ended run adds to the totals. A dead letter that is retried ends a second time,
 * with a usage that includes the first.
 */
export function usageMeter(): (run: RunUsage, failed: boolean) => Usage {
  const counted = new Map<string, Usage>();
  return ({ runId, usage }, failed) => {
    if (usage.calls === 0) return usage;
    const before = counted.get(runId) ?? NO_USAGE;
    counted.delete(runId);
    if (failed) counted.set(runId, usage);
    if (counted.size > FAILURES_KEPT) counted.delete(counted.keys().next().value as string);
    const added = (key: Exclude<keyof Usage, "estimated">) =>
      Math.max((usage[key] ?? 0) - (before[key] ?? 0), 0);
    return {
      calls: added("calls"),
      inputTokens: added("inputTokens"),
      outputTokens: added("outputTokens"),
      cachedTokens: added("cachedTokens"),
      cacheWriteTokens: added("cacheWriteTokens"),
      reasoningTokens: added("reasoningTokens"),
      usd: usage.usd === null ? null : added("usd"),
      estimated: usage.estimated && addedEstimate(usage.estimated, before.estimated ?? NO_USAGE),
    };
  };
}

function addedEstimate(now: EstimatedUsage, before: EstimatedUsage): EstimatedUsage {
  const added = (key: keyof EstimatedUsage) => Math.max((now[key] ?? 0) - (before[key] ?? 0), 0);
  return {
    calls: added("calls"),
    inputTokens: added("inputTokens"),
    outputTokens: added("outputTokens"),
    usd: now.usd === null ? null : added("usd"),
  };
}
