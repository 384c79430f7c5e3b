import { flockType } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { z } from "zod";
import { NASTY, openFlock } from "../inspect/boards.js";
import { open, VIEWS } from "./page.js";

test("names, payloads and errors stay text in every view", async () => {
  const flock = openFlock();
  const Odd = flockType(NASTY, z.record(z.string(), z.string()), { description: NASTY });
  flock
    .agent(NASTY)
    .consumes(Odd)
    .handle(() => Promise.reject(new Error(NASTY)));
  await flock.publish(Odd, { [NASTY]: NASTY }, { correlationId: NASTY, tags: [NASTY] });
  await flock.runUntilIdle({ throwOnError: false });

  const { page, show, panel, totals } = await open(await htmlReport(flock, { title: NASTY }));
  expect(await page.locator("h1").textContent()).toBe(NASTY);
  await page.locator(".pill").click();
  expect(await totals()).toMatchObject({ Artifacts: "1", Failed: "1" });
  for (const view of VIEWS) {
    await show(view);
    expect(await page.locator("main").textContent(), view).toContain(NASTY);
    expect(await page.locator("img, script").count()).toBe(2);
  }
  await page.locator("main .link").click();
  expect(await panel.locator(".tree").textContent()).toBe(`${NASTY}: ${NASTY}`);
  expect(await page.title()).toContain("</script><img");
});

test("the page's policy lets in no markup and no connection", async () => {
  const { page, problems } = await open(await htmlReport(openFlock()));
  await expect(page.evaluate("document.body.innerHTML = '<b>'")).rejects.toThrow(/TrustedHTML/);
  await expect(page.evaluate("fetch('data:,text')")).rejects.toThrow(/Failed to fetch/);
  await expect.poll(() => problems.join()).toMatch(/Refused to connect/);
  page.removeAllListeners("console");
  problems.length = 0;
});
