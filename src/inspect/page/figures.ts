import { about, formatCost, formatCount } from "../format.js";
import type { RunRow } from "../report/data.js";

export const hasFailed = ({ status }: RunRow) => status === "failed" || status === "dismissed";

export function durationOf({ start, end }: RunRow): number | undefined {
  return start === undefined || end === undefined ? undefined : Math.max(end - start, 0);
}

export interface Span {
  readonly from: number;
  readonly to: number;
}

/** From the first start to the last end; `undefined` if nothing has run. */
export function spanOf(runs: readonly RunRow[]): Span | undefined {
  let from = Infinity;
  let to = -Infinity;
  for (const { start, end = start } of runs) {
    from = Math.min(from, start ?? Infinity);
    to = Math.max(to, end ?? -Infinity);
  }
  return from === Infinity ? undefined : { from, to: Math.max(to, from + 1) };
}

export function figuresOf(runs: readonly RunRow[]) {
  const ended = runs.filter((run) => run.status === "completed" || hasFailed(run));
  const durations = ended.flatMap((run) => durationOf(run) ?? []).sort((a, b) => a - b);
  const percentile = (share: number) => durations[Math.ceil(durations.length * share) - 1];
  const usages = runs.flatMap(({ usage }) => usage ?? []);
  const priced = usages.flatMap(({ usd }) => usd ?? []);
  const isEstimate = usages.some((usage) => usage.isEstimate);
  const tokens = usages.reduce((sum, { input, output }) => sum + input + output, 0);
  const known = about(formatCost(priced.reduce((sum, usd) => sum + usd, 0)), isEstimate);
  const partly = priced.length > 0 ? `≥ ${known}` : "no price";
  return {
    ended: ended.length,
    failed: ended.filter(hasFailed).length,
    queued: runs.filter(({ status }) => status === "queued").length,
    p50: percentile(0.5),
    p95: percentile(0.95),
    tokens: tokens ? about(formatCount(tokens), isEstimate) : undefined,
    cost: usages.length === 0 ? undefined : priced.length < usages.length ? partly : known,
  };
}
