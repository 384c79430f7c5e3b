import { atMost, count, table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

export async function scale({ runtimes, rounds = 3 }) {
  const LIMIT = 1.3;
  const rows = [];
  for (const runtime of runtimes) {
    for (const shape of ["chain", "diamond"]) {
      const at = (size) => ({
        runtime,
        file: "workload",
        options: { shape, size, warmup: 10_000 },
      });
      const { few, many } = await interleave({ few: at(10_000), many: at(100_000) }, rounds);
      rows.push([
        shape,
        runtime.name,
        few.microseconds,
        many.microseconds,
        ...atMost(many.microseconds / few.microseconds, LIMIT),
      ]);
    }
  }
  table(
    "More inputs at once",
    `µs per run. Target: at 100,000 inputs at most ${LIMIT} times the cost at 10,000.`,
    ["Workload", "Runtime", "10,000", "100,000", "Ratio", "Target"],
    rows,
  );
}

const LOADS = [
  { of: "agents", load: 1000, label: "unrelated agents" },
  { of: "keys", load: 100_000, label: "open join keys" },
  { of: "board", load: 300_000, label: "more artifacts on the board" },
];

export async function growth({ runtimes, rounds = 3 }) {
  const NOISE = 1.15;
  const rows = [];
  for (const runtime of runtimes) {
    for (const { of, load, label } of LOADS) {
      const under = (load) => ({ runtime, file: "growth", options: { of, load } });
      const { bare, loaded } = await interleave({ bare: under(0), loaded: under(load) }, rounds);
      const ratio = atMost(loaded.microseconds / bare.microseconds, NOISE);
      rows.push([
        `${count(load)} ${label}`,
        runtime.name,
        bare.microseconds,
        loaded.microseconds,
        ...ratio,
      ]);
    }
  }
  table(
    "Growth",
    `µs per run over 10,000 inputs to the chain, or 10,000 pairs to a keyed join. Target: no growth, read as at most ${NOISE} times to allow for noise.`,
    ["Load", "Runtime", "Without", "With", "Ratio", "Target"],
    rows,
  );
}
