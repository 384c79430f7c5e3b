import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

export default defineConfig({
  resolve: base.resolve,
  test: { include: ["test/live/**/*.test.ts"], testTimeout: 180_000, maxConcurrency: 4 },
});
