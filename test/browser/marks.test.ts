import { htmlReport } from "flock-agents/inspect";
import { sqliteStore } from "flock-agents/sqlite";
import Database from "libsql";
import { expect, test } from "vitest";
import { Bugs, Code, openFlock, reviewAll, scratch } from "../inspect/boards.js";
import { open } from "./page.js";

test("an estimate is marked, and the mark is explained", async () => {
  const engine = {
    async evaluate({ reserve }) {
      const call = { model: "test/model", estimateInputTokens: () => 1000, maxOutputTokens: 500 };
      (await reserve(call)).settle({ outputTokens: 100, incomplete: true });
      throw new Error("The stream was cut.");
    },
  };
  const flock = openFlock({ engine });
  flock.agent("bugs").consumes(Code).publishes(Bugs);
  await reviewAll(flock, ["a.ts"]);
  const { page, totals } = await open(await htmlReport(flock));
  expect(await totals()).toMatchObject({ Tokens: "~1,500", Cost: "~$0.0060" });
  expect(await page.locator(".remark").textContent()).toMatch(/^~ includes estimates[^≥]*$/);
});

test("a damaged payload is marked in lists, and its panel says what to do", async () => {
  const path = `${scratch()}/board.db`;
  const writer = openFlock({ store: sqliteStore(path) });
  await writer.publish(Code, { path: "a.ts" });
  await writer.close();
  const database = new Database(path);
  database.exec("UPDATE artifacts SET payload = x'ff00ff'");
  database.close();

  const reader = openFlock({ store: sqliteStore(path, { readOnly: true }) });
  const { show, card, panel } = await open(await htmlReport(reader));
  await show("Workflows");
  expect(await card("Workflows").locator("li b").textContent()).toBe("Code #1");
  await card("Lineage").locator(".error", { hasText: "damaged" }).click();
  expect(await panel.locator(".tree").textContent()).toContain("Restore it from a backup");
});
