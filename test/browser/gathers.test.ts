import { all, flockType, optional, WorkflowError } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { expect, test } from "vitest";
import { z } from "zod";
import { Bugs, Code, openFlock, Review, Risks, reviewFlock } from "../inspect/boards.js";
import { open } from "./page.js";

const Project = flockType("Project", z.array(z.string()));
const Summary = flockType("Summary", z.number());

/** Splits a project into files for `flock` to review, and gathers the reviews. */
async function reviewProject(flock, paths, ...alsoGathered) {
  flock
    .agent("reader")
    .consumes(Project)
    .publishes(Code, { fanOut: paths.length })
    .handle(() => paths.map((path) => ({ path })));
  flock
    .agent("summarizer")
    .consumes(Project, all(Review), ...alsoGathered)
    .publishes(Summary)
    .handle(([, reviews]) => reviews.length);
  await flock.publish(Project, paths);
  await flock.runUntilIdle({ throwOnError: false });
  return open(await htmlReport(flock));
}

const cutTexts = (locator) =>
  locator.evaluateAll((elements) =>
    elements.filter((each) => each.scrollWidth > each.clientWidth).map((each) => each.textContent),
  );

test("the graph cuts off no arrow and no rule", async () => {
  const flock = openFlock();
  for (const type of [Bugs, Risks])
    flock
      .agent(type.name.toLowerCase())
      .consumes(Code)
      .publishes(type)
      .handle(() => ({ found: [] }));
  flock
    .agent("reviewer")
    .consumes(Code, optional(Bugs), optional(Risks), all(WorkflowError))
    .publishes(Review)
    .handle(() => ({ verdict: "approve" }));
  const { card } = await reviewProject(flock, ["a.ts"], all(WorkflowError));
  const margins = await card("Graph")
    .locator("svg")
    .evaluate((svg) => {
      const { x, y, width, height } = svg.getBBox();
      return [x, y, svg.width.baseVal.value - x - width, svg.height.baseVal.value - y - height];
    });
  expect(Math.min(...margins)).toBeGreaterThan(0);
  expect(await card("Graph").innerText()).toContain("all WorkflowError per Code");
  expect(await cutTexts(card("Graph").locator("small"))).toEqual([]);
});

test("a waiting gather says in full what holds it", async () => {
  const { show, card } = await reviewProject(reviewFlock(), ["a.ts", "bad.ts"]);
  await show("Waiting and failed");
  const cell = card("Waiting").locator("td", { hasText: "held by" });
  expect(await cell.textContent()).toContain('of "risks" (retry or dismiss it)');
  expect(await cutTexts(cell)).toEqual([]);
});

test("the lineage of a wide fan-out has whole branches, each beside its file", async () => {
  const paths = Array.from({ length: 400 }, (_, index) => `${index}.ts`);
  const { show, card } = await reviewProject(reviewFlock(), paths);
  await show("Workflows");
  const box = (text) => card("Lineage").locator(".box", { hasText: text });
  expect(await box(/^Review #/).count()).toBeGreaterThan(70);
  const [file, bugs] = [box("path: 40.ts"), box(/^Bugs #/).nth(40)];
  const [fileAt, bugsAt] = [await file.boundingBox(), await bugs.boundingBox()];
  expect(Math.abs(fileAt.y - bugsAt.y)).toBeLessThan(2 * fileAt.height);
});

test("the payload of a large gather is in sight, and every input can be reached", async () => {
  const paths = Array.from({ length: 60 }, (_, index) => `${index}.ts`);
  const { page, panel, show, card } = await reviewProject(reviewFlock(), paths);
  await show("Artifacts");
  await card("Artifacts").getByRole("button", { name: "Summary #" }).click();
  const { y } = await panel.getByRole("heading", { name: "Payload" }).boundingBox();
  expect(y).toBeLessThan(page.viewportSize().height);
  await panel.getByRole("button", { name: "Show more" }).click();
  expect(await panel.getByRole("button", { name: "Review #" }).count()).toBe(60);
});
