import { table, verdict } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

const LIMIT = 25;

export async function eventLoop({ runtimes, rounds = 1 }) {
  const rows = [];
  for (const runtime of runtimes) {
    const of = (shape) => ({ runtime, file: "event-loop", options: { shape } });
    const results = await interleave({ chain: of("chain"), diamond: of("diamond") }, rounds);
    for (const [shape, { samples }] of Object.entries(results)) {
      const worst = (figure) => Math.max(...samples.map((sample) => sample[figure]));
      const own = worst("holdWithoutPauses");
      rows.push([shape, runtime.name, worst("hold"), worst("pause"), own, verdict(own <= LIMIT)]);
    }
  }
  table(
    "Event loop",
    `The longest of each in ms, during a cascade from 100,000 inputs in a fresh process. Target: the library, garbage collection aside, never holds the loop over ${LIMIT} ms.`,
    ["Workload", "Runtime", "Hold", "GC pause", "Hold without GC", "Target"],
    rows,
  );
}
