import { htmlReport } from "flock-agents/inspect";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { Code, openFlock, Review, reviewAll, reviewFlock, scratch } from "../inspect/boards.js";
import { open, VIEWS } from "./page.js";

async function sample() {
  const flock = reviewFlock();
  await reviewAll(flock, ["a.ts", "bad.ts", "b.ts"]);
  return open(await htmlReport(flock));
}

test("the overview has the totals, the graph and each agent's figures", async () => {
  const { totals, card, rows } = await sample();
  expect(await totals()).toEqual({
    Workflows: "3",
    Artifacts: "11",
    Runs: "8",
    Queued: "0",
    Waiting: "1",
    Failed: "1",
    Tokens: "3,750",
    Cost: "$0.0120",
  });
  const pills = card("Graph").getByRole("button");
  expect((await pills.allTextContents()).sort()).toEqual(["Bugs3", "Code3", "Review2", "Risks2"]);
  expect(await card("Graph").locator(".agent").last().innerText()).toMatch(
    /reviewer\s+handler\s+AND per Code\s+2 runs · 1 waiting/,
  );
  expect(await card("Graph").locator(".edge").count()).toBe(7);
  const [rate, time] = [expect.stringMatching(/\d\/\w/), expect.stringMatching(/\d m?s/)];
  expect((await rows("Agents"))[1]).toEqual([
    "risks",
    "3",
    rate,
    "1 (33%)",
    "0",
    time,
    time,
    "3,750",
    "$0.0120",
  ]);
});

test("a workflow's lineage runs from left to right, and leads to payloads and runs", async () => {
  const { show, card, panel } = await sample();
  await show("Workflows");
  await card("Workflows").getByRole("button", { name: "a.ts" }).click();
  const box = (type) => card("Lineage").getByRole("button", { name: new RegExp(`^${type} #`) });
  const left = async (type) => (await box(type).boundingBox()).x;
  expect(await left("Code")).toBeLessThan(await left("Bugs"));
  expect(await left("Risks")).toBeLessThan(await left("Review"));
  expect(await card("Lineage").locator(".edge").count()).toBe(4);

  await box("Bugs").click();
  expect(await panel.locator(".tree").innerText()).toContain('"a bug in a.ts"');
  await panel.getByRole("button", { name: "reviewer" }).click();
  expect(await panel.innerText()).toMatch(/Run of reviewer[\s\S]*verdict: approve/);
});

test("a batch shows in the lineage of each of its workflows", async () => {
  const flock = openFlock();
  flock
    .agent("sum")
    .consumes(Code, { batch: { size: 2 } })
    .publishes(Review)
    .handle(() => ({ verdict: "ok" }));
  await reviewAll(flock, ["a.ts", "b.ts"]);
  const { show, card, rows } = await open(await htmlReport(flock));
  await show("Workflows");
  await card("Workflows").getByRole("button", { name: "a.ts" }).click();
  expect(await card("Lineage").locator(".foreign").innerText()).toContain("Review #3");
  expect(await rows("Runs")).toHaveLength(1);
});

test("lists what failed, what waits and what was dropped", async () => {
  const flock = reviewFlock();
  await reviewAll(flock, ["bad-1.ts", "bad-2.ts"]);
  await flock.cancel("bad-1.ts");
  const { show, rows } = await open(await htmlReport(flock));
  await show("Waiting and failed");
  expect((await rows("Failed")).map(([, error]) => error)).toContain("cannot read bad-2.ts");
  expect(await rows("Waiting")).toEqual([
    ["reviewer", "Risks", expect.stringMatching(/^Bugs #/), "–"],
  ]);
  expect(await rows("Dropped")).toEqual([
    ["reviewer", expect.stringMatching(/^Bugs #/), "cancelled"],
  ]);
});

test("a reopened board needs no declared agents", async () => {
  const path = `${scratch()}/board.db`;
  await reviewAll(reviewFlock({ store: sqliteStore(path) }), ["a.ts", "bad.ts"]);
  const reader = openFlock({ store: sqliteStore(path, { readOnly: true }) });
  const { totals, card } = await open(await htmlReport(reader));
  expect(await totals()).toMatchObject({ Runs: "5", Failed: "1", Waiting: "1", Cost: "$0.0080" });
  expect(await card("Graph").locator(".agent").count()).toBe(3);
});

test("every view of an empty board says that it is empty", async () => {
  const { show, page } = await open(await htmlReport(openFlock()));
  for (const view of VIEWS) {
    await show(view);
    expect(await page.locator(".empty").count()).toBeGreaterThan(0);
  }
});
