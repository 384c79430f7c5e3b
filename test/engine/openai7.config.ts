import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

// The lockfile holds openai 6, for Node 20. This runs the engine tests on 7, which needs Node 22.
export default defineConfig({
  resolve: {
    alias: [{ find: /^openai$/, replacement: "openai7" }, ...[base.resolve?.alias].flat()],
  },
  test: { ...base.test, include: ["test/engine/**/*.test.ts"], env: { OPENAI_MAJOR: "7" } },
});
