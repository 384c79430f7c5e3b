import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

// Runs the schema table and the tool tests on `aiSdkEngine`, and checks its types, with the lockfile's `ai` 6.
export default defineConfig({
  resolve: base.resolve,
  test: {
    ...base.test,
    include: ["test/engine/{schema-table,tools}.test.ts", "test/ai-sdk/compiles.ts"],
    setupFiles: ["test/ai-sdk/through-sdk.ts"],
  },
});
