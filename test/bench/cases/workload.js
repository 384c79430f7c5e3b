// Time per step of one contestant on one shape.
import { caseOptions, median, report, timed } from "../harness/case.js";
import { checkResults, SHAPES } from "../workloads/shapes.js";

const options = caseOptions({ on: "flock", shape: "chain", size: 0, warmup: 200, passes: 1 });
const { shape } = options;
const { prepare } = await import(`../workloads/${options.on}.js`);

async function pass(size) {
  const { run, close } = await prepare(shape, size);
  const inputs = SHAPES[shape].inputs(size);
  const { ms, result } = await timed(() => run(inputs));
  checkResults(shape, size, result);
  await close?.();
  return (ms * 1000) / SHAPES[shape].steps(size);
}

if (options.warmup) await pass(options.warmup);
const costs = [];
while (costs.length < options.passes) costs.push(await pass(options.size || SHAPES[shape].size));
report({ microseconds: median(costs) });
