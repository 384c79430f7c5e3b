import { defineConfig } from "tsup";

export default defineConfig({
  entry: {
    index: "src/index.ts",
    sqlite: "src/store/sqlite/index.ts",
    testing: "src/testing/index.ts",
  },
  format: "esm",
  target: "node20",
  dts: true,
  clean: true,
  // `node:sqlite` exists only under its prefix.
  removeNodeProtocol: false,
});
