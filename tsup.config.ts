import { readdir, readFile } from "node:fs/promises";
import { resolve } from "node:path";
import type { Plugin } from "esbuild";
import { defineConfig } from "tsup";
import { inlinePage } from "./src/inspect/report/inline-page.js";

/** `zod/v4` is zod 4 in both zod 4 and zod 3.25, where `zod` is the older API. */
const zod4: Plugin = {
  name: "zod-4",
  setup(build) {
    build.onResolve({ filter: /^zod$/ }, () => ({ path: "zod/v4", external: true }));
  },
};

/**
 * p-queue and its two dependencies go into the bundle. One of them is CommonJS, for which Node 20
 * would start a lexer that costs a tenth of the whole import.
 */
const BUNDLED = ["p-queue", "p-timeout", "eventemitter3"];

/** Puts the licence of each bundled package into the file that holds its code. */
const bundledLicences: Plugin = {
  name: "bundled-licences",
  setup(build) {
    const filter = new RegExp(`node_modules.(${BUNDLED.join("|")}).(dist.)?index\\.js$`);
    build.onLoad({ filter }, async ({ path }) => {
      const name = filter.exec(path)?.[1] as string;
      const folder = path.slice(0, path.lastIndexOf(name) + name.length);
      const file = (await readdir(folder)).find((each) => /^licen[cs]e$/i.test(each)) as string;
      const licence = await readFile(resolve(folder, file), "utf8");
      return { contents: `/*! ${name}\n\n${licence}*/\n${await readFile(path, "utf8")}` };
    });
  },
};

/**
 * esbuild makes a chunk for each set of entries that share some code, and Node pays for every file
 * that it imports. With each entry and each lazy module importing the main entry, all that they share
 * with it is one chunk.
 */
const oneSharedChunk: Plugin = {
  name: "one-shared-chunk",
  setup(build) {
    const main = resolve("src/index.ts");
    const entries = new Set<string>();
    build.onResolve({ filter: /^main-entry$/ }, () => ({ path: main, sideEffects: true }));
    build.onResolve({ filter: /./ }, ({ kind, path, resolveDir }) => {
      if (kind === "entry-point" || (kind === "dynamic-import" && path.startsWith(".")))
        entries.add(resolve(resolveDir, path.replace(/\.js$/, ".ts")));
      return undefined;
    });
    build.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      if (path === main || !entries.has(path)) return undefined;
      return { contents: `import "main-entry";${await readFile(path, "utf8")}`, loader: "ts" };
    });
  },
};

/**
 * Node decodes and parses a module faster if it is all ASCII. esbuild escapes strings, but not the
 * comments and regular expressions, in which an escape means the same.
 */
const asciiOnly = {
  name: "ascii-only",
  renderChunk: (code: string) => ({
    code: code.replace(
      /[\u0080-\uffff]/g,
      (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
    ),
  }),
};

export default defineConfig({
  entry: {
    "ai-sdk": "src/ai-sdk/index.ts",
    index: "src/index.ts",
    inspect: "src/inspect/index.ts",
    postgres: "src/store/postgres/index.ts",
    sqlite: "src/store/sqlite/index.ts",
    store: "src/store/index.ts",
    testing: "src/testing/index.ts",
    tracing: "src/tracing/index.ts",
    "tracing/register": "src/tracing/register.ts",
  },
  format: "esm",
  target: "node20",
  dts: true,
  clean: true,
  // Otherwise tsup marks "zod" as external before the plugin sees it.
  noExternal: [/^zod$/, ...BUNDLED],
  esbuildPlugins: [inlinePage, zod4, bundledLicences, oneSharedChunk],
  plugins: [asciiOnly],
  // `node:sqlite` exists only under its prefix.
  removeNodeProtocol: false,
});
