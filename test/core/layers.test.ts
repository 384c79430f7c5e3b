import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";

const BELOW_RUNTIME = ["board/x", "store/x", "engine/x", "engine/engine", "agent/x", "match/x"];
const TARGETS = [
  ...BELOW_RUNTIME,
  "runtime/x",
  "components/x",
  "routing/x",
  "tracing/x",
  "inspect/x",
  "testing/x",
  "flock",
  "index",
];
const MAY_IMPORT = {
  board: [],
  store: ["board/x"],
  engine: ["board/x"],
  agent: ["board/x", "engine/engine"],
  match: ["board/x", "agent/x"],
  runtime: BELOW_RUNTIME,
};

/** Lints `files` under the project's configuration, and returns those that break `rule`. */
function offenders(files, rule) {
  const root = mkdtempSync(join(tmpdir(), "flock-layers-"));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  const { $schema, vcs, ...config } = JSON.parse(readFileSync("biome.json", "utf8"));
  for (const [path, text] of Object.entries({ ...files, "biome.json": JSON.stringify(config) })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const biome = createRequire(import.meta.url).resolve("@biomejs/biome/bin/biome");
  const args = [biome, "lint", "--reporter=github", "--max-diagnostics=none", "src"];
  const { stdout } = spawnSync(process.execPath, args, { cwd: root, encoding: "utf8" });
  const errors = stdout.matchAll(
    new RegExp(`^::error title=\\S+/${rule},file=[^,]*?(src/[^,]+)`, "gm"),
  );
  return [...errors].map(([, path]) => path).sort();
}

test("the linter refuses exactly the imports that the layers forbid", () => {
  const files = {};
  const forbidden = [];
  const add = (layer, target, allowed) => {
    for (const depth of ["", "deep/"]) {
      const path = `src/${layer}/${depth}to-${target.replace("/", "-")}.ts`;
      files[path] = `export { x } from "${depth && "../"}../${target}.js";\n`;
      if (!allowed) forbidden.push(path);
    }
  };
  for (const [layer, allowed] of Object.entries(MAY_IMPORT)) {
    for (const target of TARGETS)
      if (!target.startsWith(layer)) add(layer, target, allowed.includes(target));
  }
  for (const layer of ["components", "routing", "tracing", "inspect", "testing"]) {
    for (const target of ["board/x", "runtime/x", "match/x"])
      add(layer, target, target === "board/x");
  }
  expect(offenders(files, "noRestrictedImports")).toEqual(forbidden.sort());
});

test("the linter refuses an import cycle", () => {
  const files = {
    "src/board/hen.ts": 'import { egg } from "./egg.js";\nexport const hen = () => egg;\n',
    "src/board/egg.ts": 'import { hen } from "./hen.js";\nexport const egg = () => hen;\n',
  };
  expect(offenders(files, "noImportCycles")).toEqual(Object.keys(files).sort());
});
