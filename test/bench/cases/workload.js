// Time per step of one contestant on one shape.
import { join } from "node:path";
import { caseOptions, median, report } from "../harness/case.js";
import { temporaryFolder } from "../harness/folder.js";
import { pass } from "../workloads/pass.js";
import { SHAPES } from "../workloads/shapes.js";

const { on, shape, size, warmup, passes, sqlite } = caseOptions({
  on: "flock",
  shape: "chain",
  size: 0,
  warmup: 200,
  passes: 1,
  sqlite: false,
});
const { prepare } = await import(`../workloads/${on}.js`);
const storage = () => ({ sqlite: sqlite ? join(temporaryFolder(), "board.db") : undefined });

if (warmup) await pass(prepare, shape, warmup, storage());
const costs = [];
while (costs.length < passes)
  costs.push(await pass(prepare, shape, size || SHAPES[shape].size, storage()));
report({ microseconds: median(costs) });
