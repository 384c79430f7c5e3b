import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

// The chaos test with many faults and a new seed. CHAOS_SEED and CHAOS_FAULTS in the environment come first.
const { CHAOS_SEED = `${Date.now() % 2 ** 31}`, CHAOS_FAULTS = "140" } = process.env;

export default defineConfig({
  resolve: base.resolve,
  test: {
    ...base.test,
    include: ["test/postgres/postgres-chaos.test.ts"],
    env: { CHAOS_SEED, CHAOS_FAULTS },
  },
});
