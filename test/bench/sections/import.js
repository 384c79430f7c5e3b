import { atMost, table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

const LIMIT = 1.7;

export async function coldImport({ runtimes, rounds = 11 }) {
  const rows = [];
  for (const runtime of runtimes) {
    const on = (on) => ({ runtime, file: "import", options: { on } });
    const { zod, flock } = await interleave({ zod: on("zod"), flock: on("flock") }, rounds);
    rows.push([runtime.name, zod.ms, flock.ms, ...atMost(flock.ms / zod.ms, LIMIT)]);
  }
  table(
    "Cold import",
    `ms in a fresh process, which also checks that neither model SDK was loaded. Target: at most ${LIMIT} times zod alone.`,
    ["Runtime", "zod", "zod and Flock", "Ratio", "Target"],
    rows,
  );
}
