// What the measured processes share. Each takes `--name value` options and prints one JSON line.
import { parseArgs } from "node:util";

/** Reads the command line. Each option has the type of its default. */
export function caseOptions(defaults) {
  const options = Object.fromEntries(
    Object.entries(defaults).map(([name, value]) => [
      name,
      { type: typeof value === "boolean" ? "boolean" : "string" },
    ]),
  );
  const given = Object.entries(parseArgs({ options }).values).map(([name, value]) => {
    if (typeof defaults[name] !== "number") return [name, value];
    if (!/^\d+$/.test(value)) throw new Error(`--${name} takes a whole number, not "${value}".`);
    return [name, Number(value)];
  });
  return { ...defaults, ...Object.fromEntries(given) };
}

export const report = (figures) => console.log(JSON.stringify(figures));

export async function timed(work) {
  const start = performance.now();
  const result = await work();
  return { ms: performance.now() - start, result };
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
