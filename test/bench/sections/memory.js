import { atMost, table, verdict } from "../harness/markdown.js";
import { runCase } from "../harness/sample.js";

export async function memory({ runtimes }) {
  const LIMIT = 500;
  const rows = [];
  for (const runtime of runtimes) {
    for (const shape of ["chain", "diamond"]) {
      const { perInput, perOutput } = await runCase({
        runtime,
        file: "retained",
        options: { shape },
      });
      rows.push([
        shape,
        runtime.name,
        perInput,
        perOutput,
        verdict(Math.max(perInput, perOutput) <= LIMIT),
      ]);
    }
  }
  table(
    "Memory per artifact",
    `Bytes retained beyond the payload, after 20,000 inputs. Target: at most ${LIMIT}.`,
    ["Workload", "Runtime", "An input", "An output and its run", "Target"],
    rows,
  );
}

export async function retention({ runtimes }) {
  const NOISE = 1.1;
  // One runtime, the newest: this is the longest case.
  const runtime = runtimes.at(-1);
  const { mebibytes } = await runCase({ runtime, file: "retention" });
  table(
    "Memory with retention",
    `Live MiB, the highest sample in each million runs of the chain, with \`maxArtifacts: 10_000\`. Target: flat, read as the last at most ${NOISE} times the first.`,
    ["Runtime", "1st million", "2nd", "3rd", "4th", "5th", "Last ÷ first", "Target"],
    [[runtime.name, ...mebibytes, ...atMost(mebibytes.at(-1) / mebibytes[0], NOISE)]],
  );
}
