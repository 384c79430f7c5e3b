import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { reviewAll, reviewFlock } from "../inspect/boards.js";
import { open, VIEWS } from "./page.js";

async function sample(options = {}) {
  const flock = reviewFlock();
  await reviewAll(flock, ["a.ts", `bad-${"long".repeat(100)}.ts`]);
  return open(await htmlReport(flock), options);
}

test("works by keyboard alone", async () => {
  const { page, panel } = await sample();
  const focused = () => page.evaluate(() => document.activeElement.textContent);
  await page.keyboard.press("5");
  for (let tabs = 0; tabs < 30 && (await focused()) !== "Code #1"; tabs++)
    await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  expect(await panel.locator(".tree").innerText()).toBe('path: "a.ts"');
  await page.keyboard.press("Tab");
  expect(await focused()).toBe("Close");
  await page.keyboard.press("Escape");
  expect([await panel.count(), await focused()]).toEqual([0, "Code #1"]);
});

test.each([
  ["light", "rgb(245, 246, 248)", "rgb(15, 18, 23)"],
  ["dark", "rgb(15, 18, 23)", "rgb(245, 246, 248)"],
])("follows a %s system until its button is pressed", async (colorScheme, first, second) => {
  const { page } = await sample({ colorScheme });
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  expect(await background()).toBe(first);
  await page.getByRole("button", { name: "Light / dark" }).click();
  expect(await background()).toBe(second);
});

test("no view is wider than a phone", async () => {
  const { page, show } = await sample({ viewport: { width: 360, height: 700 } });
  for (const view of VIEWS) {
    await show(view);
    expect(await page.evaluate(() => document.documentElement.scrollWidth), view).toBe(360);
  }
});
