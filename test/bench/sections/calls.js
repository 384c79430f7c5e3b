import { atMost, count, table } from "../harness/markdown.js";
import { interleave } from "../harness/sample.js";

const SIZE = 500;
const LIMIT = 2;

export async function calls({ runtimes, rounds = 3 }) {
  for (const runtime of runtimes) {
    const on = (store) => ({ runtime, file: "calls", options: { store, size: SIZE } });
    const { memory, sqlite } = await interleave(
      { memory: on("memory"), sqlite: on("sqlite") },
      rounds,
    );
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
      `µs of CPU time per item, at a size of ${count(SIZE)} and of ${count(10 * SIZE)}. Target: at most ${LIMIT} times the cost.`,
      ["Call", ...head("In memory"), ...head("SQLite")],
      names.map((name) => [name, ...cells(memory, name), ...cells(sqlite, name)]),
    );
  }
}
