// Live memory along a long stream through the chain, with retention on.
import assert from "node:assert/strict";
import { Flock } from "../../../dist/index.js";
import { caseOptions, report } from "../harness/case.js";
import { liveBytes } from "../harness/heap.js";
import { AGENTS, Input, Result } from "../workloads/flock.js";
import { CHAIN_LENGTH, itemStream } from "../workloads/shapes.js";

const { steps, keep } = caseOptions({ steps: 5_000_000, keep: 10_000 });
const FIFTHS = 5;
const SAMPLES_PER_FIFTH = 4;
const stride = Math.ceil(steps / CHAIN_LENGTH / FIFTHS / SAMPLES_PER_FIFTH);
const size = stride * FIFTHS * SAMPLES_PER_FIFTH;

const flock = new Flock({ retention: { maxArtifacts: keep } });
AGENTS.chain(flock);

// Sampled in full flow: a pause would let the flock tidy up as a busy one cannot.
const samples = [];
function* sampledInputs() {
  for (let first = 0; first < size; first += stride) {
    yield* itemStream(stride, first);
    samples.push(liveBytes() / 2 ** 20);
  }
}

let correct = 0;
flock.subscribe(Result, ({ id, value }) => {
  if (value === id + CHAIN_LENGTH) correct++;
});
await flock.publishMany(Input, sampledInputs());
const { runs } = await flock.runUntilIdle();
assert.deepEqual({ runs, correct }, { runs: size * CHAIN_LENGTH, correct: size });
await flock.close();

const highest = () => Math.max(...samples.splice(0, SAMPLES_PER_FIFTH));
report({ mebibytes: Array.from({ length: FIFTHS }, highest) });
