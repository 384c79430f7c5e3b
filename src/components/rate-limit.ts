import type { AgentComponent } from "../agent/component.js";
import { checkCount, checkOptions } from "../board/check.js";
import { type Duration, toPositiveMillis } from "../board/duration.js";
import { setAlarm } from "../util/alarm.js";

/** Options of {@link rateLimit}. */
export interface RateLimitOptions {
  /** How many attempts may start within any stretch of `per`. */
  runs: number;
  per: Duration;
  /** Default 100: what a cache answers or a guardrail blocks is not counted. */
  priority?: number;
}

/**
 * Makes attempts wait their turn. Agents given the same `rateLimit()` share it. A waiting attempt
 * holds its slot and its `.timeout()` runs, so cap the agent with `.maxConcurrency()`. If those caps
 * add up to at most `runs`, no attempt waits longer than `per`.
 *
 * An attempt that is cancelled or times out leaves the line without using a turn. `pause()` does not
 * stop attempts that are already in line.
 *
 * @example
 * agent.withUtilities(rateLimit({ runs: 60, per: "1m" })).maxConcurrency(10);
 */
export function rateLimit(options: RateLimitOptions): AgentComponent {
  checkOptions(options, ["runs", "per", "priority"], "rateLimit()");
  const runs = checkCount(options.runs, "The runs of rateLimit()");
  const per = toPositiveMillis(options.per, "The per of rateLimit()");
  /** A ring of the last `runs` starts, in which `oldest` is the next to be overwritten. */
  const starts: number[] = [];
  let oldest = 0;
  const line = new Set<() => void>();
  let cancelAlarm: (() => void) | undefined;

  function advance(): void {
    cancelAlarm?.();
    for (const admit of line) {
      const freeAt = (starts[oldest] ?? -Infinity) + per;
      if (freeAt > Date.now()) {
        cancelAlarm = setAlarm(freeAt, advance);
        return;
      }
      starts[oldest] = Date.now();
      oldest = (oldest + 1) % runs;
      line.delete(admit);
      admit();
    }
  }

  function waitForTurn(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const admit = () => {
        signal.removeEventListener("abort", leave);
        resolve();
      };
      const leave = () => {
        line.delete(admit);
        if (line.size === 0) cancelAlarm?.();
        reject(signal.reason);
      };
      signal.addEventListener("abort", leave, { once: true });
      line.add(admit);
      if (line.size === 1) advance();
    });
  }

  return {
    name: "rateLimit",
    priority: options.priority ?? 100,
    onPreEvaluate: (_input, { signal }) => (runs === Infinity ? undefined : waitForTurn(signal)),
  };
}
