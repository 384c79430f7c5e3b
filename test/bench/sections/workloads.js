import { atMost, table, times } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";
import { SHAPES } from "../workloads/shapes.js";

const LIMIT = 2.5;

const beside = (peer, ours) => [peer?.microseconds, peer && times(peer.microseconds / ours)];

export async function workloads({ runtimes, peers, rounds = 9 }) {
  const rows = [];
  for (const runtime of runtimes) {
    for (const shape of Object.keys(SHAPES)) {
      const on = (on, rounds) => ({ runtime, file: "workload", options: { on, shape }, rounds });
      const { floor, flock, mastra, langgraph } = await interleave(
        {
          floor: on("floor"),
          flock: on("flock"),
          mastra: peers && runtime.major >= 22 && on("mastra"),
          langgraph: peers && on("langgraph", 3),
        },
        rounds,
      );
      const ours = flock.microseconds;
      const ratio = atMost(ours / floor.microseconds, LIMIT);
      rows.push([
        shape,
        runtime.name,
        floor.microseconds,
        ours,
        ...ratio,
        ...beside(mastra, ours),
        ...beside(langgraph, ours),
      ]);
    }
  }
  table(
    "Workloads",
    `µs per run, in the first full pass after the warm-up. Target: at most ${LIMIT} times the floor. Mastra needs Node 22 or later.`,
    [
      "Workload",
      "Runtime",
      "Floor",
      "Flock",
      "÷ floor",
      "Target",
      "Mastra",
      "÷ Flock",
      "LangGraph",
      "÷ Flock",
    ],
    rows,
  );
}

/** The same once the compiler has finished, as in a process that has been up for a while. */
export async function steady({ runtimes, peers, rounds = 3 }) {
  const rows = [];
  for (const runtime of runtimes) {
    for (const shape of Object.keys(SHAPES)) {
      const on = (on) => ({ runtime, file: "workload", options: { on, shape, passes: 21 } });
      const { floor, flock, mastra } = await interleave(
        {
          floor: on("floor"),
          flock: on("flock"),
          mastra: peers && runtime.major >= 22 && on("mastra"),
        },
        rounds,
      );
      const ours = flock.microseconds;
      const ratio = atMost(ours / floor.microseconds, LIMIT);
      rows.push([shape, runtime.name, floor.microseconds, ours, ...ratio, ...beside(mastra, ours)]);
    }
  }
  table(
    "Workloads in a warm process",
    `µs per run, in the median of 21 passes in one process. Target: at most ${LIMIT} times the floor.`,
    ["Workload", "Runtime", "Floor", "Flock", "÷ floor", "Target", "Mastra", "÷ Flock"],
    rows,
  );
}
