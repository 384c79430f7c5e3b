import { CHAIN_LENGTH } from "./shapes.js";

/** How many steps one handler or workflow records in the shape "recorded". */
export const RECORDED_STEPS = 20;

/** For one input: how many steps it takes, and the value of its result. */
export const DURABLE_SHAPES = {
  chain: { steps: CHAIN_LENGTH, expected: ({ value }) => value + CHAIN_LENGTH },
  diamond: { steps: 3, expected: ({ value }) => 2 * (value + 1) },
  recorded: { steps: RECORDED_STEPS, expected: ({ value }) => value + RECORDED_STEPS },
};
