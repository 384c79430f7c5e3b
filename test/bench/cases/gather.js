// Time per step of plan, work and gather: --of fan-out (its --load is the width) or anchors (its --load stay open).
import assert from "node:assert/strict";
import { all, Flock } from "../../../dist/index.js";
import { caseOptions, report, timed } from "../harness/case.js";
import { collectGarbage } from "../harness/heap.js";
import { Input, itemType, Result } from "../workloads/flock.js";
import { itemStream, items, step } from "../workloads/shapes.js";

const { of, load, size } = caseOptions({ of: "fan-out", load: 1000, size: 20_000 });
const [Task, Finding] = [itemType("Task"), itemType("Finding")];
const width = of === "fan-out" ? load : 10;
const open = of === "anchors" ? load : 0;
const anchors = size / width;
const tasks = items(width);

const flock = new Flock();
flock
  .agent("planner")
  .consumes(Input)
  .publishes(Task, { fanOut: width })
  .handle(({ id }) => (id < anchors ? tasks : undefined));
flock.agent("worker").consumes(Task).publishes(Finding).handle(step);
// The anchors that stay open wait for this person.
flock
  .agent("person")
  .consumes(Input, { where: ({ id }) => id >= anchors })
  .publishes(Finding)
  .askHuman();
flock
  .agent("writer")
  .consumes(Input, all(Finding))
  .publishes(Result)
  .handle(([input, found]) => ({
    ...input,
    value: found.filter(({ id }, at) => id === at).length,
  }));
await flock.publishMany(Input, itemStream(open, anchors));
await flock.runUntilIdle();
collectGarbage();

async function work() {
  await flock.publishMany(Input, items(anchors));
  return flock.runUntilIdle();
}

await work();
await work();
const { ms, result } = await timed(work);
assert.equal(result.runs, anchors * (width + 2));
assert.deepEqual(
  (await flock.store.getByType(Result)).map(({ value }) => value),
  Array(3 * anchors).fill(width),
);
assert.equal((await flock.waiting()).length, 2 * open);
await flock.close();
report({ microseconds: (ms * 1000) / result.runs });
