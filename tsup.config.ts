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
  noExternal: [/^zod$/],
  esbuildPlugins: [inlinePage, zod4],
  // `node:sqlite` exists only under its prefix.
  removeNodeProtocol: false,
});
