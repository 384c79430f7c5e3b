import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

// Runs the schema table and the tool tests on `aiSdkEngine`, with the lockfile's `ai` 6.
export default defineConfig({
  resolve: base.resolve,
  test: {
    ...base.test,
    include: ["test/engine/{schema-table,tools}.test.ts"],
    setupFiles: ["test/ai-sdk/through-sdk.ts"],
  },
});
