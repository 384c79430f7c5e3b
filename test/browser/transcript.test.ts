import { flockType } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { z } from "zod";
import { NASTY, openFlock } from "../inspect/boards.js";
import { open } from "./page.js";

test("a run's panel shows its transcript, as text", async () => {
  const flock = openFlock({ transcripts: true });
  const Task = flockType("Task", z.number());
  flock
    .agent("worker")
    .consumes(Task)
    .handle((_task, ctx) => ctx.step("look", () => NASTY));
  await flock.run(Task, 1);

  const { page, show, panel } = await open(await htmlReport(flock));
  await show("Artifacts");
  await page.locator("main .link").first().click();
  await panel.locator(".link", { hasText: "worker" }).click();
  expect(await panel.locator("h3").allTextContents()).toEqual(["worker: step"]);
  expect(await panel.locator(".tree").textContent()).toContain(NASTY);
});
