// Bytes that a finished board keeps beyond its payloads.
import assert from "node:assert/strict";
import { Flock } from "../../../dist/index.js";
import { caseOptions, report } from "../harness/case.js";
import { liveBytes } from "../harness/heap.js";
import { AGENTS, Input } from "../workloads/flock.js";
import { itemSchema, itemStream, SHAPES } from "../workloads/shapes.js";
import { z } from "../workloads/zod.js";

const { shape, size } = caseOptions({ shape: "chain", size: 20_000 });
const steps = SHAPES[shape].steps(size);

// Nothing measured is let go, so that no late collection is credited to the next figure.
const kept = [];
async function bytesOf(build) {
  const before = liveBytes();
  kept.push(await build());
  return liveBytes() - before;
}

async function board(declare, inputs, artifacts) {
  const flock = new Flock();
  declare?.(flock);
  await flock.publishMany(Input, itemStream(inputs));
  await flock.runUntilIdle();
  assert.equal(await flock.store.count(), artifacts);
  return flock;
}

await bytesOf(() => board(AGENTS[shape], 2000, 2000 + SHAPES[shape].steps(2000)));

// A step passes its input's text on, so an output's payload is its object alone.
const Item = itemSchema(z);
const slots = 8 * size;
const inputPayloads =
  (await bytesOf(() => Array.from(itemStream(size), (item) => Item.parse(item)))) - slots;
const sources = kept.at(-1);
const outputPayloads = (await bytesOf(() => sources.map((item) => Item.parse(item)))) - slots;

const inputsAlone = await bytesOf(() => board(undefined, size, size));
const whole = await bytesOf(() => board(AGENTS[shape], size, size + steps));
report({
  payload: outputPayloads / size,
  perInput: (inputsAlone - inputPayloads) / size,
  perOutput: (whole - inputsAlone) / steps - outputPayloads / size,
});
