import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

// The linter sees only cycles of value imports. These tests count type imports too.
const imports = new Map(
  ts.sys.readDirectory("src", [".ts"]).map((file) => [
    file,
    ts
      .preProcessFile(readFileSync(file, "utf8"))
      .importedFiles.filter(({ fileName }) => fileName.startsWith("."))
      .map(({ fileName }) => join(dirname(file), fileName).replace(/\.js$/, ".ts")),
  ]),
);

/** The nodes that can reach themselves. */
function onCycles(graph) {
  return [...graph.keys()].filter((start) => {
    const reached = new Set(graph.get(start));
    for (const node of reached) for (const next of graph.get(node) ?? []) reached.add(next);
    return reached.has(start);
  });
}

test("the search finds the nodes of a cycle, and no others", () => {
  const graph = new Map(Object.entries({ a: ["b"], b: ["c"], c: ["b", "d"], d: [] }));
  expect(onCycles(graph)).toEqual(["b", "c"]);
});

test("no file in src/ is on an import cycle", () => {
  expect(imports.get("src/flock.ts")).toContain("src/agent/builder.ts");
  expect(onCycles(imports)).toEqual([]);
});

test("no folder of the runtime is on an import cycle", () => {
  const folders = new Map();
  for (const [file, targets] of imports) {
    const folder = dirname(file);
    if (!folder.startsWith("src/runtime")) continue;
    const others = targets.map(dirname).filter((other) => other !== folder);
    folders.set(folder, [...(folders.get(folder) ?? []), ...others]);
  }
  expect(folders.get("src/runtime/run")).toContain("src/runtime/commit");
  expect(onCycles(folders)).toEqual([]);
});

test("only the facade imports the composition root", () => {
  const importers = [...imports].filter(([, files]) => files.includes("src/runtime/runtime.ts"));
  expect(importers.map(([file]) => file)).toEqual(["src/flock.ts"]);
});
