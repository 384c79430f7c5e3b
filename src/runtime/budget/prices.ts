import { checkOptions, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import type { TokenUsage } from "../../board/usage.js";

/** Dollars per million tokens. */
export interface Price {
  input: number;
  output: number;
  /** Default: `input`. */
  cachedInput?: number;
  /** Default: `input`. */
  cacheWrite?: number;
}

/**
 * Prices by model id. None are built in, since they change.
 *
 * @example
 * new Flock({ prices: { "openai/gpt-4.1": { input: 2, output: 8 } } });
 */
export type Prices = Readonly<Record<string, Price>>;

export function checkPrices(prices: Prices): ReadonlyMap<string, Price> {
  return new Map(
    Object.entries(prices).map(([model, given]) => {
      checkOptions(
        given,
        ["input", "output", "cachedInput", "cacheWrite"],
        `The price of "${model}"`,
      );
      const { input, output, cachedInput = input, cacheWrite = input } = given;
      const price = { input, output, cachedInput, cacheWrite };
      for (const [name, dollars] of Object.entries(price)) {
        if (!Number.isFinite(dollars) || dollars < 0) {
          throw invalidArgument(
            `The ${name} price of "${model}" must be dollars per million tokens, not ${show(dollars)}.`,
          );
        }
      }
      return [model, price];
    }),
  );
}

export function costOf(
  usage: TokenUsage,
  { input, output, cachedInput = input, cacheWrite = input }: Price,
): number {
  const uncached = Math.max(usage.inputTokens - usage.cachedTokens - usage.cacheWriteTokens, 0);
  return (
    (uncached * input +
      usage.cachedTokens * cachedInput +
      usage.cacheWriteTokens * cacheWrite +
      usage.outputTokens * output) /
    1e6
  );
}
