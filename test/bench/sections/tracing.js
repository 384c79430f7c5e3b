import { table, times } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

export async function tracing({ runtimes, rounds = 3 }) {
  const rows = [];
  for (const runtime of runtimes) {
    const to = (to) => ({ runtime, file: "tracing", options: { to } });
    const { off, exporter, duckdb } = await interleave(
      { off: to("nowhere"), exporter: to("exporter"), duckdb: to("duckdb") },
      rounds,
    );
    const beside = ({ microseconds }) => [microseconds, times(microseconds / off.microseconds)];
    rows.push([runtime.name, off.microseconds, ...beside(exporter), ...beside(duckdb)]);
  }
  table(
    "Tracing",
    "µs per run of the chain with `setupTracing()`, the last flush included. The exporter only counts spans. There is no target.",
    ["Runtime", "Off", "To an exporter", "÷ off", "To DuckDB", "÷ off"],
    rows,
  );
}
