import assert from "node:assert/strict";

export const CHAIN_LENGTH = 5;

/** The payload of every hop. Each contestant passes in the zod that it runs on. */
export const itemSchema = (z) => z.object({ id: z.number(), value: z.number(), text: z.string() });

export const item = (id) => ({ id, value: id, text: `item ${id}` });
export const items = (count) => Array.from({ length: count }, (_, id) => item(id));

// The steps do just enough for a lost, doubled or mismatched one to show in the result.
export const step = async ({ id, value, text }) => ({ id, value: value + 1, text });
export const merge = async (left, right) => ({ ...left, value: left.value + right.value });
export const split = async ({ value }) => items(value);
export const total = async (parts) => ({
  id: 0,
  value: parts.reduce((sum, part) => sum + part.value, 0),
  text: "total",
});

const FAN_OUT = {
  flow: "fan-out",
  size: 1000,
  inputs: (size) => [item(size)],
  steps: (size) => size + 2,
  expected: (size) => [(size * (size + 1)) / 2],
};

/**
 * `size` is the number of inputs, or the width of the fan-out. Flock has two ways to end a fan-out,
 * a batch and `all()`. The other contestants have one `flow` for both.
 */
export const SHAPES = {
  chain: {
    flow: "chain",
    size: 2000,
    inputs: items,
    steps: (size) => size * CHAIN_LENGTH,
    expected: (size) => items(size).map(({ id }) => id + CHAIN_LENGTH),
  },
  diamond: {
    flow: "diamond",
    size: 2000,
    inputs: items,
    steps: (size) => size * 3,
    expected: (size) => items(size).map(({ id }) => 2 * (id + 1)),
  },
  "fan-out": FAN_OUT,
  gather: FAN_OUT,
};

export function checkResults(shape, size, results) {
  const values = results.toSorted((a, b) => a.id - b.id).map(({ value }) => value);
  assert.deepEqual(values, SHAPES[shape].expected(size));
}

/** Inputs made one at a time, for runs too long to hold them all. */
export function* itemStream(count, first = 0) {
  for (let id = first; id < first + count; id++) yield item(id);
}
