import { defineConfig } from "vitest/config";
import base from "../../vitest.config.js";

// The contract and the cluster's tests through PgBouncer in transaction mode, which must be on the
// PATH. The files left out test the direct connection itself.
export default defineConfig({
  resolve: base.resolve,
  test: {
    ...base.test,
    include: ["test/postgres/**/*.test.ts"],
    exclude: ["**/postgres-{opening,outages,upkeep}.test.ts"],
    env: { PGBOUNCER: "transaction" },
  },
});
