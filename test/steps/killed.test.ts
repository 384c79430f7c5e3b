import { test } from "vitest";
import { scratchPaths } from "../store/scratch.js";
import { bundleProgram, expectSameAsUninterrupted, runToEnd } from "./killed.js";

const newPath = scratchPaths();
const program = await bundleProgram(newPath("support.mjs"));

test.each([
  ["responses", 1],
  ["chat", 2],
  ["messages", 3],
])(
  "on SQLite with %s, a killed tool loop repeats nothing that had finished",
  { timeout: 180_000 },
  async (api, seed) => {
    const [killed, whole] = await Promise.all(
      [seed, undefined].map((each) => runToEnd(program, api, [newPath()], each)),
    );
    expectSameAsUninterrupted(killed, whole);
  },
);
