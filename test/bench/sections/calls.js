import { atMost, count, table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

/** An item costs several times as much on SQLite. */
const SIZES = { memory: 400, sqlite: 150 };
const LIMIT = 2;
/** With the usual young generation, the small size ends before its first collection and the large one does not. */
const nodeFlags = ["--min-semi-space-size=256", "--max-semi-space-size=256"];

export async function calls({ runtimes, rounds = 1 }) {
  for (const runtime of runtimes) {
    const on = (store) => ({
      runtime,
      nodeFlags,
      file: "calls",
      options: { store, size: SIZES[store] },
    });
    // The figures are CPU time, so the two can run side by side.
    const [{ memory }, { sqlite }] = await Promise.all([
      interleave({ memory: on("memory") }, rounds),
      interleave({ sqlite: on("sqlite") }, rounds),
    ]);
    const names = Object.keys(memory)
      .filter((key) => key.endsWith("/1"))
      .map((key) => key.slice(0, -2));
    const cells = (figures, name) => {
      const [small, large] = [figures[`${name}/1`], figures[`${name}/10`]];
      return [small, large, ...atMost(large / small, LIMIT)];
    };
    const head = (store) => [`${store}, 1×`, "10×", "Ratio", "Target"];
    table(
      `Every call at ten times the size, ${runtime.name}`,
      `µs of CPU time per item, at a size of ${count(SIZES.memory)} in memory and ${count(SIZES.sqlite)} on SQLite, and at ten times that. Target: at most ${LIMIT} times the cost.`,
      ["Call", ...head("In memory"), ...head("SQLite")],
      names.map((name) => [name, ...cells(memory, name), ...cells(sqlite, name)]),
    );
  }
}
