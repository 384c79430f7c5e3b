import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { Bugs, Code, openFlock, reviewAll, reviewFlock } from "../inspect/boards.js";
import { open, VIEWS } from "./page.js";

async function largeFlock() {
  const flock = reviewFlock();
  await flock.publishMany(
    Code,
    Array.from({ length: 2500 }, (_, index) => ({ path: `${index}.ts` })),
  );
  await flock.runUntilIdle();
  return flock;
}

test("a board of 10,000 artifacts is counted whole and drawn a page at a time", async () => {
  const { page, show, totals, rows } = await open(await htmlReport(await largeFlock()));
  expect(await totals()).toMatchObject({ Artifacts: "10,000", Runs: "7,500", Cost: "$10.00" });
  expect(await page.getByRole("note").count()).toBe(0);
  for (const view of VIEWS) {
    await show(view);
    expect(await page.locator("body *").count(), view).toBeLessThan(2500);
  }
  await page.getByRole("button", { name: "Show more (9,900 left)" }).click();
  expect(await rows("Artifacts")).toHaveLength(200);
  expect(await page.locator(":focus").textContent()).toMatch(/#9900$/);
});

test("says when it shows only the newest part", async () => {
  const { page, totals } = await open(await htmlReport(await largeFlock(), { limit: 1000 }));
  expect(await page.getByRole("note").first().textContent()).toContain("newest 1,000 of 10,000");
  expect(await totals()).toMatchObject({ Artifacts: "1,000" });
});

test("draws the start of a very large workflow, and says so", async () => {
  const flock = openFlock();
  const many = () => Array.from({ length: 1000 }, () => ({ found: [] }));
  flock.agent("split").consumes(Code).publishes(Bugs, { fanOut: 1000 }).handle(many);
  await flock.run(Code, { path: "a.ts" });
  const { show, card } = await open(await htmlReport(flock));
  await show("Workflows");
  expect(await card("Lineage").getByRole("button").count()).toBe(300);
  expect(await card("Lineage").textContent()).toContain("The first 300 of 1,001 are drawn.");
});

test("every output of a large batch is linked to all its inputs", async () => {
  const flock = openFlock();
  flock
    .agent("scan")
    .consumes(Code, { batch: { size: 20 } })
    .publishes(Bugs, { fanOut: 20 })
    .handle((batch) => batch.map(() => ({ found: [] })));
  const files = Array.from({ length: 20 }, (_, index) => ({ path: `${index}.ts` }));
  await flock.publishMany(Code, files, { correlationId: "all" });
  await flock.runUntilIdle();
  const { page, show, card } = await open(await htmlReport(flock));
  await show("Workflows");
  await card("Lineage").getByRole("button", { name: "Bugs #40" }).click();
  expect(await page.locator("dt:text('Made from') + dd").textContent()).toContain("Code #1");
});

test("a timeline of many runs has a lane for each agent, and the failed runs first", async () => {
  const flock = reviewFlock();
  await reviewAll(flock, [...Array.from({ length: 400 }, (_, index) => `${index}.ts`), "bad.ts"]);
  const { show, card } = await open(await htmlReport(flock));
  await show("Timeline");
  const lanes = card("Timeline").locator("li");
  const texts = await lanes.allTextContents();
  expect(texts.slice(0, 4)).toEqual([
    "bugs 401 runs",
    "risks 401 runs · 1 failed",
    "reviewer 400 runs",
    "risks bad.tsfailed",
  ]);
  expect(texts).toHaveLength(18);
  await lanes.nth(2).click();
  expect(await card("Timeline").locator("header").textContent()).toContain("400 runs from");
});
