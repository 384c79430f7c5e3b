import { expect, onTestFinished, test } from "vitest";
import { startPostgres } from "../postgres/postgres-server.js";
import { runExample } from "./process.js";

test("both workers take a share of the pages", { timeout: 90_000 }, async () => {
  const { connectionString, stop } = await startPostgres();
  onTestFinished(stop);
  const printed = await runExample("postgres-workers", { env: { DATABASE_URL: connectionString } });
  expect(printed).toBe("40 pages scanned, by: left, right\n");
});
