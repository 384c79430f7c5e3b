import type { Prices } from "flock-agents";

/** Dollars per million tokens. Add your model's price to see what a review costs. */
export const PRICES: Prices = { "openai/gpt-4.1": { input: 2, output: 8, cachedInput: 0.5 } };

/** The model to review with, or `undefined` if none is set up. */
export function chooseModel(): string | undefined {
  const { DEFAULT_MODEL, OPENAI_API_KEY, ANTHROPIC_API_KEY } = process.env;
  if (DEFAULT_MODEL) return DEFAULT_MODEL;
  if (OPENAI_API_KEY) return "openai/gpt-4.1";
  return ANTHROPIC_API_KEY ? "anthropic/claude-sonnet-5" : undefined;
}
