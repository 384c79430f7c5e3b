import { NO_USAGE, type ReportedUsage, type Usage } from "../../board/usage.js";
import type { ModelCall } from "../../engine/engine.js";
import type { Amount } from "./account.js";
import { costOf, type Price } from "./prices.js";

interface Guess {
  readonly inputTokens: number;
  readonly outputTokens: number;
}

const count = (tokens: number | undefined) =>
  Number.isFinite(tokens) ? Math.max(tokens as number, 0) : 0;

/** The usage of one call. What its engine did not report is taken from `guess`, under `estimated`. */
export function toUsage(
  reported: ReportedUsage | undefined,
  price: Price | undefined,
  guess: () => Guess,
): Usage {
  if (!reported) return { ...NO_USAGE, calls: 1 };
  const tokens = {
    inputTokens: count(reported.inputTokens),
    outputTokens: count(reported.outputTokens),
    cachedTokens: count(reported.cachedTokens),
    cacheWriteTokens: count(reported.cacheWriteTokens),
    reasoningTokens: count(reported.reasoningTokens),
  };
  const billed = Number.isFinite(reported.usd) ? count(reported.usd) : null;
  const usage = { calls: 1, ...tokens, usd: price ? costOf(tokens, price) : billed };
  const hasCounts = [reported.inputTokens, reported.outputTokens].some(Number.isFinite);
  if (hasCounts && !reported.incomplete) return usage;

  const guessed = guess();
  // Input is counted all at once, output as it is written.
  const inputTokens = tokens.inputTokens > 0 ? 0 : guessed.inputTokens;
  const outputTokens = Math.max(guessed.outputTokens - tokens.outputTokens, 0);
  if (inputTokens + outputTokens === 0) return usage;
  const usd = price ? costOf({ ...NO_USAGE, inputTokens, outputTokens }, price) : null;
  return { ...usage, estimated: { calls: 1, inputTokens, outputTokens, usd } };
}

/** What a call has probably used. An engine that cannot tell is charged for a whole reply. */
export function guessTokens(call: ModelCall, longestOutput: number): Guess {
  const { maxOutputTokens } = call;
  const whole = count(maxOutputTokens ?? longestOutput);
  try {
    const written = count(call.estimateOutputTokens?.() ?? whole);
    return {
      inputTokens: count(call.estimateInputTokens()),
      outputTokens: Math.min(written, maxOutputTokens ?? Infinity),
    };
  } catch {
    // This runs while an attempt ends, which an engine's broken estimate must not stop.
    return { inputTokens: 0, outputTokens: whole };
  }
}

/** What budgets are charged for `usage`. */
export function amountOf({ estimated = NO_USAGE, ...reported }: Usage): Amount {
  return {
    tokens:
      reported.inputTokens + reported.outputTokens + estimated.inputTokens + estimated.outputTokens,
    usd: (reported.usd ?? 0) + (estimated.usd ?? 0),
  };
}
