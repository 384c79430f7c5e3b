import { defineConfig } from "tsup";
import { inlinePage } from "./src/inspect/report/inline-page.js";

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
  esbuildPlugins: [inlinePage],
  // `node:sqlite` exists only under its prefix.
  removeNodeProtocol: false,
});
