import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { median } from "./case.js";
import { BENCH } from "./setup.js";

/** Runs one case in a fresh process and returns the figures it printed. */
export async function runCase({ runtime, file, options = {}, nodeFlags = [] }) {
  const args = Object.entries(options).flatMap(([name, value]) => {
    if (typeof value === "boolean") return value ? [`--${name}`] : [];
    return [`--${name}`, String(value)];
  });
  const command = [...nodeFlags, join(BENCH, "cases", `${file}.js`), ...args];
  const { stdout } = await promisify(execFile)(runtime.path, command, { timeout: 600_000 });
  return JSON.parse(stdout.trim().split("\n").at(-1));
}

/**
 * Runs the named cases in turn, round after round, so that a drift in the machine's speed reaches
 * them all. Returns each one's median figures, and all its `samples`. A slow case can ask for
 * fewer `rounds`, which are spread among the others.
 */
export async function interleave(cases, rounds) {
  const entries = Object.entries(cases)
    .filter(([, spec]) => spec)
    .map(([name, spec]) => ({ name, spec, samples: [] }));
  for (let round = 1; round <= rounds; round++) {
    for (const { spec, samples } of entries) {
      const due = Math.round((round * Math.min(spec.rounds ?? rounds, rounds)) / rounds);
      if (samples.length < due) samples.push(await runCase(spec));
    }
  }
  return Object.fromEntries(entries.map(({ name, samples }) => [name, summarize(samples)]));
}

function summarize(samples) {
  const medianOf = (figure) => [figure, median(samples.map((sample) => sample[figure]))];
  return { ...Object.fromEntries(Object.keys(samples[0]).map(medianOf)), samples };
}
