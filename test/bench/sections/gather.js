import { atMost, table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

const LOADS = { "fan-out": "tasks in each fan-out", anchors: "open anchors" };

export async function gather({ runtimes, rounds = 5 }) {
  const LIMIT = 1.3;
  const rows = [];
  for (const runtime of runtimes) {
    for (const [of, label] of Object.entries(LOADS)) {
      const under = (load) => ({ runtime, file: "gather", options: { of, load } });
      const { few, many } = await interleave({ few: under(1000), many: under(10_000) }, rounds);
      const ratio = atMost(many.microseconds / few.microseconds, LIMIT);
      rows.push([label, runtime.name, few.microseconds, many.microseconds, ...ratio]);
    }
  }
  table(
    "Gathering",
    `µs per run over 20,000 tasks that are planned, done and gathered with \`all\`. Target: at 10,000 at most ${LIMIT} times the cost at 1,000.`,
    ["Load", "Runtime", "1,000", "10,000", "Ratio", "Target"],
    rows,
  );
}
