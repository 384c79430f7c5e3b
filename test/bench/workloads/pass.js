import { timed } from "../harness/case.js";
import { checkResults, SHAPES } from "./shapes.js";

/** Builds a contestant anew, times it from first input to last result, and checks the results. Returns µs per step. */
export async function pass(prepare, shape, size, options) {
  const { run, close } = await prepare(shape, size, options);
  const inputs = SHAPES[shape].inputs(size);
  const { ms, result } = await timed(() => run(inputs));
  checkResults(shape, size, result);
  await close?.();
  return (ms * 1000) / SHAPES[shape].steps(size);
}
