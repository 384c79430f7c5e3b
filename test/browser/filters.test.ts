import { htmlReport } from "flock-agents/inspect";
import { expect, onTestFinished, test, vi } from "vitest";
import { Code, openFlock, reviewAll, reviewFlock } from "../inspect/boards.js";
import { open } from "./page.js";

/** Three workflows, at 12:00, 13:00 and 14:00 in the page's time zone. */
async function sample() {
  onTestFinished(() => vi.useRealTimers());
  vi.useFakeTimers({ toFake: ["Date"], now: new Date("2030-01-01T12:00+05:30") });
  const flock = reviewFlock();
  for (const path of ["a.ts", "bad.ts", "b.ts"]) {
    await reviewAll(flock, [path]);
    vi.setSystemTime(Date.now() + 3_600_000);
  }
  vi.useRealTimers();
  return open(await htmlReport(flock));
}

test("filters by workflow and type, and Back undoes each step", async () => {
  const { page, totals } = await sample();
  await page.getByLabel("Workflow", { exact: true }).fill("bad.ts");
  await page.keyboard.press("Enter");
  expect(await totals()).toMatchObject({ Workflows: "1", Runs: "2", Failed: "1", Waiting: "1" });
  await page.getByLabel("Type").selectOption("Bugs");
  expect(await totals()).toMatchObject({ Artifacts: "1", Runs: "1", Failed: "0", Waiting: "1" });
  await page.goBack();
  await expect.poll(totals, { timeout: 20_000 }).toMatchObject({ Artifacts: "3" });
  await page.reload();
  expect(await totals()).toMatchObject({ Artifacts: "3" });
  await page.getByRole("button", { name: "Clear filters" }).click();
  expect(await totals()).toMatchObject({ Artifacts: "11" });
});

test("filters by a period, or between two local times", async () => {
  const { page, totals } = await sample();
  await page.getByLabel("Time", { exact: true }).selectOption("Last 10 minutes of work");
  expect(await totals()).toMatchObject({ Workflows: "1", Runs: "3", Waiting: "0" });
  await page.getByLabel("Time", { exact: true }).selectOption("range");
  await page.getByLabel("From", { exact: true }).fill("2030-01-01T12:30");
  await page.getByLabel("To", { exact: true }).fill("2030-01-01T13:30");
  expect(await totals()).toMatchObject({ Workflows: "1", Runs: "2", Failed: "1" });
});

test("the timeline places runs by time, and a column zooms in", async () => {
  const { page, show } = await sample();
  await show("Timeline");
  const bars = page.locator(".track i");
  expect(await bars.count()).toBe(8);
  const track = await page.locator(".track").first().boundingBox();
  const failed = await page.locator(".track i.failed").boundingBox();
  expect((failed.x - track.x) / track.width).toBeCloseTo(0.5, 1);
  await page.getByRole("button", { name: "2 runs, 1 failed" }).click();
  expect(await bars.count()).toBe(2);
});

test("latencies and rates come from the runs' times", async () => {
  onTestFinished(() => vi.useRealTimers());
  vi.useFakeTimers({ toFake: ["Date"] });
  const flock = openFlock({ concurrency: 1 });
  flock
    .agent("slow")
    .consumes(Code)
    .handle(({ path }) => void vi.setSystemTime(Date.now() + Number(path)));
  await reviewAll(flock, ["100", "4000", "200", "300", "400"]);
  vi.useRealTimers();
  const { rows } = await open(await htmlReport(flock));
  expect(await rows("Agents")).toEqual([["slow", "5", "1/s", "0", "0", "300 ms", "4 s", "–", "–"]]);
});
