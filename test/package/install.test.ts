import { execFile } from "node:child_process";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { beforeAll, describe, expect, test } from "vitest";
import { fakeProvider } from "../engine/fake/server.js";
import { offline } from "../examples/process.js";
import { scratch, tarball } from "./project.js";

const manifest = JSON.parse(readFileSync("package.json", "utf8"));

const example = /```ts\n(.*?)```/s.exec(readFileSync("README.md", "utf8"))[1];
const PRINTED = "[ { tasks: 2, euros: 450 } ]\n";
const asCommonJs = `(async () => {\n${example.replace(/import (.*) from (.*);/g, "const $1 = require($2);")}})();`;

const run = (command, args, cwd = ".", env = {}) =>
  promisify(execFile)(command, args, { cwd, env: { ...offline, ...env }, maxBuffer: 1 << 26 });

function node(project, name, source, env = {}) {
  writeFileSync(join(project, name), source);
  return run(process.execPath, [name], project, env);
}

describe.each([
  ["a tarball", tarball],
  ["a git URL", `git+${pathToFileURL(resolve("."))}`],
])("installed from %s", (name, specifier) => {
  const project = join(scratch, name.replaceAll(" ", "-"));

  beforeAll(async () => {
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), "{}");
    await run("npm", ["install", "--prefer-offline", "zod", specifier], project);
  });

  test("no optional peer comes with it", () => {
    const optional = Object.keys(manifest.peerDependenciesMeta);
    expect(optional).toContain("libsql");
    expect(optional.filter((peer) => existsSync(join(project, "node_modules", peer)))).toEqual([]);
  });

  test("the README's example runs by import and by require, and prints nothing else", async () => {
    expect(await node(project, "example.mjs", example)).toEqual({ stdout: PRINTED, stderr: "" });
    expect((await node(project, "example.cjs", asCommonJs)).stdout).toBe(PRINTED);
  });

  test("every subpath loads, and one that lacks its peer says what to install", async () => {
    const source = `
      for (const path of ["testing", "store", "sqlite", "postgres", "tracing", "inspect"]) require("flock-agents/" + path);
      const store = require("flock-agents/postgres").postgresStore({ connectionString: "postgres://unused.invalid/db" });
      store.count().catch((error) => console.log(error.code, error.message));`;
    expect((await node(project, "subpaths.cjs", source)).stdout).toMatch(
      /^missing_dependency .*npm install pg/,
    );
  });

  test.each(["esm", "cjs"])(
    "a minified %s bundle runs, without a key and on a model",
    async (format) => {
      const items = [1, 2, 3].map((hours) => ({ title: "Work", hours }));
      const { url, requests } = await fakeProvider([{ answer: { items } }]);
      const alone = mkdtempSync(join(scratch, "bundle-"));
      const outfile = join(alone, format === "esm" ? "bundle.mjs" : "bundle.cjs");
      // CommonJS has no top-level await.
      const contents = example.replace(/^const result = await.*/ms, "(async () => {\n$&})();");
      await build({
        stdin: { contents, resolveDir: project },
        bundle: true,
        minify: true,
        platform: "node",
        format,
        outfile,
        logLevel: "silent",
      });
      expect((await run(process.execPath, [outfile], alone)).stdout).toBe(PRINTED);
      const env = { OPENAI_API_KEY: "test-key", OPENAI_BASE_URL: `${url}/v1` };
      expect((await run(process.execPath, [outfile], alone, env)).stdout).toBe(
        "[ { tasks: 3, euros: 540 } ]\n",
      );
      expect(requests).toHaveLength(1);
    },
  );

  test("the example and an application's Locals type-check against the installed declarations", async () => {
    const subpaths = ["testing", "store", "sqlite", "postgres", "tracing", "inspect"].map(
      (path) => `import "flock-agents/${path}";`,
    );
    writeFileSync(join(project, "typed.mts"), `${subpaths.join("\n")}\n${example}`);
    writeFileSync(join(project, "locals.mts"), readFileSync("test/types/locals.test-d.ts"));
    const flags = [
      "--noEmit",
      "--strict",
      "--module",
      "nodenext",
      "--target",
      "es2022",
      "--types",
      "node",
      "--typeRoots",
      resolve("node_modules/@types"),
    ];
    expect(
      (await run(resolve("node_modules/.bin/tsc"), [...flags, "typed.mts", "locals.mts"], project))
        .stdout,
    ).toBe("");
  });

  test("each package in its bundle comes with its licence", () => {
    const dist = join(project, "node_modules/flock-agents/dist");
    const code = readdirSync(dist)
      .filter((file) => file.endsWith(".js"))
      .map((file) => readFileSync(join(dist, file), "utf8"))
      .join("\n");
    const namesIn = (pattern) => new Set(Array.from(code.matchAll(pattern), ([, name]) => name));
    const bundled = namesIn(/^\/\/ .*node_modules\/([^/]+)\//gm);
    expect(bundled).toContain("p-queue");
    expect(namesIn(/\(\*! (\S+)\s[^*]*Permission is hereby granted/g)).toEqual(bundled);
  });

  test("its declarations hold no any", () => {
    const dist = join(project, "node_modules/flock-agents/dist");
    const declarations = readdirSync(dist, { recursive: true }).filter((file) =>
      file.endsWith(".d.ts"),
    );
    const code = declarations
      .map((file) => readFileSync(join(dist, file), "utf8").replace(/\/\*.*?\*\//gs, ""))
      .join("\n");
    expect(code).toContain("declare class Flock");
    expect(code.match(/.*\bany\b(?!\??:).*/g)).toBeNull();
  });
});

test("publint is clean", async () => {
  expect((await run("npx", ["publint", "run", tarball, "--strict"])).stdout).toContain("All good");
});

test("arethetypeswrong is clean", async () => {
  expect((await run("npx", ["attw", tarball, "--format", "json"])).stdout).toContain(
    '"packageName": "flock-agents"',
  );
});
