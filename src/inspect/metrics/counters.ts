import { type RunUsage, usageMeter } from "../usage-meter.js";
import { Family } from "./family.js";

export const OUTCOMES = ["completed", "failed", "cancelled"] as const;
type Outcome = (typeof OUTCOMES)[number];

/** Upper bounds in seconds, from instant handlers to long model calls. */
const BUCKETS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300];

/** The end of a run, from an event or from the board. */
export interface Ending extends RunUsage {
  readonly agent: string;
  readonly attempt: number;
  readonly durationMs: number;
}

function blankTotals() {
  return {
    runs: { completed: 0, failed: 0, cancelled: 0 },
    retries: 0,
    drops: new Map<string, number>(),
    calls: 0,
    tokens: { input: 0, output: 0 },
    cachedTokens: 0,
    usd: 0,
    estimatedTokens: { input: 0, output: 0 },
    estimatedUsd: 0,
    unpriced: 0,
    timed: 0,
    seconds: 0,
    buckets: BUCKETS.map((bound) => ({ bound, count: 0 })),
  };
}

/** Totals that only grow. Counting is plain arithmetic; text is made at a scrape. */
export class Counters {
  readonly #agents = new Map<string, ReturnType<typeof blankTotals>>();
  readonly #newUsage = usageMeter();
  readonly #published = new Map<string, number>();

  of(agent: string): ReturnType<typeof blankTotals> {
    const totals = this.#agents.get(agent) ?? blankTotals();
    this.#agents.set(agent, totals);
    return totals;
  }

  agents(): Iterable<string> {
    return this.#agents.keys();
  }

  published(type: string, count: number): void {
    this.#published.set(type, (this.#published.get(type) ?? 0) + count);
  }

  dropped({ agent, reason }: { agent: string; reason: string }): void {
    const { drops } = this.of(agent);
    drops.set(reason, (drops.get(reason) ?? 0) + 1);
  }

  ended(outcome: Outcome, run: Ending): void {
    const { agent, attempt, durationMs } = run;
    const usage = this.#newUsage(run, outcome === "failed");
    const totals = this.of(agent);
    totals.runs[outcome]++;
    totals.retries += Math.max(attempt - 1, 0);
    totals.calls += usage.calls;
    totals.tokens.input += usage.inputTokens;
    totals.tokens.output += usage.outputTokens;
    totals.cachedTokens += usage.cachedTokens;
    totals.estimatedTokens.input += usage.estimated?.inputTokens ?? 0;
    totals.estimatedTokens.output += usage.estimated?.outputTokens ?? 0;
    totals.estimatedUsd += usage.estimated?.usd ?? 0;
    if (usage.usd === null) totals.unpriced++;
    else totals.usd += usage.usd;
    if (outcome === "cancelled" || attempt === 0) return;
    // The clock may have been set back during the run.
    const seconds = Math.max(durationMs, 0) / 1000;
    totals.timed++;
    totals.seconds += seconds;
    for (const bucket of totals.buckets) if (seconds <= bucket.bound) bucket.count++;
  }

  families(): Family[] {
    const counter = (name: string, help: string) =>
      new Family(`flock_${name}_total`, "counter", help);
    const published = counter("artifacts_published", "Artifacts published.");
    const dropped = counter("artifacts_dropped", "Deliveries that ended without a run.");
    const runs = counter("runs", "Runs that have ended.");
    const retries = counter("run_retries", "Attempts after the first, of runs that have ended.");
    const calls = counter("model_calls", "Model calls.");
    const tokens = counter("tokens", "Tokens, as providers counted them.");
    const cached = counter("cached_tokens", "Input tokens read from a provider's cache.");
    const usd = counter("cost_usd", "Dollars spent by runs whose models have a price.");
    const estimatedTokens = counter("estimated_tokens", "Tokens that providers did not report.");
    const estimatedUsd = counter("estimated_cost_usd", "Dollars for the estimated tokens.");
    const unpriced = counter("unpriced_runs", "Runs that used a model without a price.");
    const duration = new Family(
      "flock_run_duration_seconds",
      "histogram",
      "The last attempt of each completed or failed run.",
    );
    for (const [type, count] of this.#published) published.add({ type }, count);
    for (const [agent, totals] of this.#agents) {
      for (const [reason, count] of totals.drops) dropped.add({ agent, reason }, count);
      for (const status of OUTCOMES) runs.add({ agent, status }, totals.runs[status]);
      for (const [direction, count] of Object.entries(totals.tokens))
        tokens.add({ agent, direction }, count);
      for (const [direction, count] of Object.entries(totals.estimatedTokens))
        estimatedTokens.add({ agent, direction }, count);
      estimatedUsd.add({ agent }, totals.estimatedUsd);
      retries.add({ agent }, totals.retries);
      calls.add({ agent }, totals.calls);
      cached.add({ agent }, totals.cachedTokens);
      usd.add({ agent }, totals.usd);
      unpriced.add({ agent }, totals.unpriced);
      for (const { bound, count } of totals.buckets)
        duration.add({ agent, le: String(bound) }, count, "_bucket");
      duration.add({ agent, le: "+Inf" }, totals.timed, "_bucket");
      duration.add({ agent }, totals.seconds, "_sum").add({ agent }, totals.timed, "_count");
    }
    const ofModels = [calls, tokens, cached, usd, estimatedTokens, estimatedUsd, unpriced];
    return [published, dropped, runs, retries, duration, ...ofModels];
  }
}
