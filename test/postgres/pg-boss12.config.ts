import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

// The lockfile holds pg-boss 10, for Node 20. This runs the Postgres tests on 12, which needs Node 22.12.
export default defineConfig({
  resolve: {
    alias: [{ find: /^pg-boss$/, replacement: "pg-boss12" }, ...[base.resolve?.alias].flat()],
  },
  test: {
    ...base.test,
    include: ["test/postgres/**/*.test.ts"],
    env: {
      PG_BOSS_MAJOR: "12",
      NODE_OPTIONS: `--import=${new URL("use-pg-boss12.js", import.meta.url)}`,
    },
  },
});
