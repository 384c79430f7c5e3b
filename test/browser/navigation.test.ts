import { flockType } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { z } from "zod";
import { Code, openFlock, Review, reviewAll, reviewFlock } from "../inspect/boards.js";
import { open } from "./page.js";

const Note = flockType("Note", z.object({ author: z.string(), title: z.string(), body: z.any() }));

test("a search finds text deep in a payload, as it was typed, and Back undoes it whole", async () => {
  const flock = openFlock();
  const body = { parts: [`${"padding ".repeat(100)}costs $5 (Net)\nor less`] };
  await flock.publish(Note, { author: "a", title: "One", body });
  await flock.publish(Note, { author: "a", title: "Two", body: "costs 5 net" });
  const { page, show, rows } = await open(await htmlReport(flock));
  await show("Artifacts");
  await page.getByLabel("Search").pressSequentially("$5 (net) or");
  expect((await rows("Artifacts")).map(([name]) => name)).toEqual(["Note #1"]);
  expect(await page.locator("mark").textContent()).toBe("$5 (Net) or");
  await page.goBack();
  await expect.poll(() => rows("Artifacts"), { timeout: 20_000 }).toHaveLength(2);
});

test("a search and an agent narrow every view", async () => {
  const flock = reviewFlock();
  await reviewAll(flock, ["a.ts", "bad.ts", "b.ts"]);
  const { page, totals } = await open(await htmlReport(flock));
  await page.getByLabel("Search").fill("cannot read");
  expect(await totals()).toMatchObject({ Workflows: "1", Runs: "1", Failed: "1", Waiting: "0" });
  await page.getByRole("button", { name: "Clear filters" }).click();
  await page.getByLabel("Agent", { exact: true }).selectOption("reviewer");
  expect(await totals()).toMatchObject({ Artifacts: "7", Runs: "2", Failed: "0", Waiting: "1" });
});

test("a click anywhere on a row opens it, and a link in the row keeps its own target", async () => {
  const flock = reviewFlock();
  await reviewAll(flock, ["bad.ts"]);
  const { page, show, card, panel } = await open(await htmlReport(flock));
  const opened = () => panel.locator("h2").textContent();
  await card("Agents").locator("tr", { hasText: "risks" }).locator("td").last().click();
  expect(await card("Timeline").locator("li").allTextContents()).toEqual(["risks bad.tsfailed"]);
  await show("Waiting and failed");
  await card("Failed").getByText("cannot read").click();
  expect(await opened()).toBe("Run of risks");
  await card("Failed").getByRole("button", { name: "Code #1" }).click();
  expect(await opened()).toBe("Code #1");
  await show("Artifacts");
  await page.locator("td.wide").first().click();
  expect(await opened()).toMatch(/^WorkflowError #/);
});

test("a workflow is titled by the id it was given, or else by its first payload", async () => {
  const flock = openFlock();
  await flock.publish(Note, { author: "a", title: "Rent is due", body: 1 });
  await flock.publish(Review, { verdict: "approve" });
  await flock.publish(Code, { path: "a.ts" }, { correlationId: "order-17" });
  const titles = async (options) => {
    const { show, card } = await open(await htmlReport(flock, options));
    await show("Workflows");
    return card("Workflows").locator("li b").allTextContents();
  };
  expect(await titles({})).toEqual(["order-17", "approve", "Rent is due"]);
  expect(await titles({ payloads: false })).toEqual(["order-17", "Review #2", "Note #1"]);
});
