// Plain async calls. Each hop costs one zod parse, one UUID and one array push.
import { randomUUID } from "node:crypto";
import { CHAIN_LENGTH, itemSchema, merge, SHAPES, split, step, total } from "./shapes.js";
import { z } from "./zod.js";

const Item = itemSchema(z);

const FLOWS = {
  async chain(hop, input) {
    let current = hop(input);
    for (let index = 0; index < CHAIN_LENGTH; index++) current = hop(await step(current));
    return current;
  },
  async diamond(hop, input) {
    const source = hop(input);
    const branch = async () => hop(await step(source));
    const [left, right] = await Promise.all([branch(), branch()]);
    return hop(await merge(left, right));
  },
  async "fan-out"(hop, input) {
    const parts = (await split(hop(input))).map(hop);
    return hop(await total(await Promise.all(parts.map(async (part) => hop(await step(part))))));
  },
};

export function prepare(shape) {
  const board = [];
  const hop = (value) => {
    const payload = Item.parse(value);
    board.push({ id: randomUUID(), payload });
    return payload;
  };
  return {
    run: (inputs) => Promise.all(inputs.map((input) => FLOWS[SHAPES[shape].flow](hop, input))),
  };
}
