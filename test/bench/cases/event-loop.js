// The longest wait of a 1 ms timer during a cascade, with and without garbage collection.
import { PerformanceObserver } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { Flock } from "../../../dist/index.js";
import { caseOptions, report } from "../harness/case.js";
import { AGENTS, Input, Result } from "../workloads/flock.js";
import { checkResults, items } from "../workloads/shapes.js";

const { shape, size } = caseOptions({ shape: "chain", size: 100_000 });
const flock = new Flock();
AGENTS[shape](flock);
const inputs = items(size);

const pauses = [];
const observer = new PerformanceObserver((list) => {
  for (const { startTime, duration } of list.getEntries()) {
    pauses.push({ start: startTime, end: startTime + duration });
  }
});
observer.observe({ entryTypes: ["gc"] });

const holds = [];
let start = performance.now();
const ticker = setInterval(() => {
  const end = performance.now();
  holds.push({ start, end });
  start = end;
}, 1);

await flock.publishMany(Input, inputs);
await flock.runUntilIdle();
// Lets the last hold end and the last pauses be delivered.
await sleep(20);
clearInterval(ticker);
observer.disconnect();
checkResults(shape, size, await flock.store.getByType(Result));

const length = ({ start, end }) => end - start;
const overlap = (a, b) => Math.max(0, Math.min(a.end, b.end) - Math.max(a.start, b.start));
const withoutPauses = (hold) =>
  pauses.reduce((rest, pause) => rest - overlap(hold, pause), length(hold));
const longest = (spans, measure) => spans.reduce((most, span) => Math.max(most, measure(span)), 0);
report({
  hold: longest(holds, length),
  pause: longest(pauses, length),
  holdWithoutPauses: longest(holds, withoutPauses),
});
