import { NO_USAGE, type Usage } from "../board/usage.js";
import type { RunRow } from "./report/data.js";

/** What providers reported and what was estimated, together, as people are shown it. */
export function likelyUsage(usage: Usage): NonNullable<RunRow["usage"]> {
  const { inputTokens, outputTokens, usd } = usage.estimated ?? NO_USAGE;
  return {
    input: usage.inputTokens + inputTokens,
    output: usage.outputTokens + outputTokens,
    usd: usage.usd === null ? null : usage.usd + (usd ?? 0),
    isEstimate: usage.estimated && true,
  };
}
