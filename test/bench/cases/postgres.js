// Time per step of one contestant on PostgreSQL, with its inputs all at once or one at a time.
import assert from "node:assert/strict";
import { caseOptions, report, timed } from "../harness/case.js";
import { withDatabase } from "../harness/postgres.js";
import { DURABLE_SHAPES } from "../workloads/durable-shapes.js";
import { items } from "../workloads/shapes.js";

const { url, on, shape, size, warmup, serial } = caseOptions({
  url: "",
  on: "flock",
  shape: "chain",
  size: 1000,
  warmup: 200,
  serial: false,
});
const { prepare } = await import(`../workloads/durable-${on}.js`);
const { steps, expected } = DURABLE_SHAPES[shape];

async function pass(run, count) {
  const inputs = items(count);
  const { ms, result } = await timed(async () => {
    if (!serial) return Promise.all(inputs.map(run));
    const results = [];
    for (const input of inputs) results.push(await run(input));
    return results;
  });
  assert.deepEqual(
    result,
    inputs.map((input) => ({ ...input, value: expected(input) })),
  );
  return (ms * 1000) / (count * steps);
}

await withDatabase(url, async (database) => {
  const { run, close } = await prepare(shape, database);
  await pass(run, warmup);
  report({ microseconds: await pass(run, size) });
  await close();
});
