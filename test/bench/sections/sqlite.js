import { join } from "node:path";
import { temporaryFolder } from "../harness/folder.js";
import { table, times, verdict } from "../harness/markdown.js";
import { interleave, runCase } from "../harness/sample.js";
import { installCheckpointerDriver } from "../harness/setup.js";

export async function sqlite({ runtimes, peers, rounds = 3 }) {
  const LEAST = 10;
  // The checkpointer's driver is compiled for one Node: the one that runs the harness.
  const host = runtimes.find(({ path }) => path === process.execPath);
  const hasPeer = peers && host && installCheckpointerDriver();
  const on = (on, runtime) => ({ runtime, file: "workload", options: { on, sqlite: true } });
  const ours = Object.fromEntries(runtimes.map((runtime) => [runtime.name, on("flock", runtime)]));
  const results = await interleave({ ...ours, peer: hasPeer && on("langgraph", host) }, rounds);
  const theirs = results.peer?.microseconds;
  const rows = runtimes.map(({ name }) => {
    const { microseconds } = results[name];
    if (!hasPeer) return [name, microseconds, undefined, undefined, "not compared"];
    return [
      name,
      microseconds,
      theirs,
      times(theirs / microseconds),
      verdict(theirs / microseconds >= LEAST),
    ];
  });
  const absence =
    peers && host
      ? "Its driver, better-sqlite3, could not be built or loaded."
      : "It was left out of this run.";
  table(
    "SQLite",
    `µs per run of the chain, on a file. Target: at most a tenth of LangGraph with its SQLite checkpointer. ${hasPeer ? `LangGraph runs on ${host.name} in every row.` : absence}`,
    ["Runtime", "Flock", "LangGraph", "÷ Flock", "Target"],
    rows,
  );
}

export async function open({ runtimes, rounds = 3 }) {
  const LIMIT = 1000;
  const options = { path: join(temporaryFolder(), "board.db") };
  const on = (runtime) => ({ runtime, file: "open", options });
  // The first process fills the board, and its figure is not used.
  await runCase(on(runtimes.at(-1)));
  const results = await interleave(
    Object.fromEntries(runtimes.map((runtime) => [runtime.name, on(runtime)])),
    rounds,
  );
  table(
    "Opening a full board",
    "From `sqliteStore(path)` until `start()` resolves, with a million finished artifacts and the file in the system's cache. Target: under a second.",
    ["Runtime", "File, MiB", "ms", "Target"],
    Object.entries(results).map(([name, { mebibytes, ms }]) => [
      name,
      mebibytes,
      ms,
      verdict(ms < LIMIT),
    ]),
  );
}
