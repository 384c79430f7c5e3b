import { table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

export async function similar({ runtimes, rounds = 3 }) {
  const rows = [];
  for (const runtime of runtimes) {
    const on = (options) => ({ runtime, file: "similar", options });
    const boards = {
      "in memory": on({}),
      "in memory, redacted": on({ redacted: true }),
      SQLite: on({ sqlite: true }),
    };
    for (const [board, figures] of Object.entries(await interleave(boards, rounds)))
      rows.push([board, runtime.name, figures.firstCpuMs, figures.laterCpuMs]);
  }
  table(
    "Similar context",
    "ms of CPU for a run with `Context.similar` over 10,000 texts, with vectors of 1,536 numbers and without the embedding model.",
    ["Board", "Runtime", "First run", "Later runs"],
    rows,
  );
}
