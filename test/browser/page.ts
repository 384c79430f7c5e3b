import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { scratch } from "../inspect/boards.js";
import { launchChromium } from "./chromium.js";

export const VIEWS = ["Overview", "Workflows", "Timeline", "Waiting and failed", "Artifacts"];

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** Opens a report from a file, offline. Any error, policy violation or request fails the test. */
export async function open(html, options = {}) {
  const file = join(scratch(), "report.html");
  writeFileSync(file, html);
  const page = await browser.newPage({ offline: true, timezoneId: "Asia/Kolkata", ...options });
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (message) => problems.push(message.text()));
  page.on("request", (request) => request.isNavigationRequest() || problems.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(pathToFileURL(file).href);

  const card = (name) => page.getByRole("region", { name, exact: true });
  return {
    page,
    problems,
    card,
    panel: page.getByRole("complementary"),
    show: (name) => page.getByRole("navigation").getByRole("button", { name }).click(),
    /** The cells of a card's table, row by row. */
    rows: (name) =>
      card(name)
        .locator("tbody tr")
        .evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))),
    totals: () =>
      page
        .locator(".totals div")
        .evaluateAll((tiles) =>
          Object.fromEntries(
            tiles.map((tile) => [...tile.children].map((part) => part.textContent)),
          ),
        ),
  };
}
