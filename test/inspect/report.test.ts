import { flockType } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { z } from "zod";
import { Code, NASTY, openFlock, reviewAll, reviewFlock, scratch } from "./boards.js";

const Anything = flockType("Anything", z.any());

async function dataOf(flock, options = {}) {
  const html = await htmlReport(flock, options);
  return JSON.parse(/id="data">(.*?)<\/script>/s.exec(html)[1]);
}

const nodesOf = ({ graph }) => graph.nodes.map(({ name }) => name).sort();

test("grows in step with a batch that has an output for each item", async () => {
  const Out = flockType("Out", z.number());
  const sizeFor = async (size) => {
    const flock = openFlock();
    flock
      .agent("a")
      .consumes(Anything, { batch: { size } })
      .publishes(Out, { fanOut: size })
      .handle((batch) => batch);
    await flock.publishMany(Anything, Array(size).fill(1));
    await flock.runUntilIdle();
    return JSON.stringify((await dataOf(flock)).artifacts).length;
  };
  expect(await sizeFor(300)).toBeLessThan(11 * (await sizeFor(30)));
});

test.each([
  { declared: true, readOnly: false },
  { declared: true, readOnly: true },
  { declared: false, readOnly: false },
  { declared: false, readOnly: true },
])("reads a reopened board and starts no work: %o", async ({ declared, readOnly }) => {
  const path = `${scratch()}/board.db`;
  const first = reviewFlock({ store: sqliteStore(path) });
  await reviewAll(first, ["a.ts", "bad.ts"]);
  first.pause();
  await first.publish(Code, { path: "later.ts" });
  const live = await dataOf(first);
  await first.close();

  const flock = (declared ? reviewFlock : openFlock)({ store: sqliteStore(path, { readOnly }) });
  const reopened = await dataOf(flock);
  expect(reopened.artifacts).toEqual(live.artifacts);
  expect(reopened.runs).toEqual(live.runs);
  expect(nodesOf(reopened).join()).toBe("Bugs,Code,Review,Risks,bugs,reviewer,risks");
  expect(reopened.graph.edges).toHaveLength(7);
  expect(reopened.waits[0]).toMatchObject({
    agent: "reviewer",
    awaits: declared ? "Risks" : expect.any(String),
  });

  // Had the report claimed the board, no other flock could finish its work.
  const next = reviewFlock({ store: sqliteStore(path) });
  expect(await next.runUntilIdle()).toMatchObject({ runs: 3 });
});

test("past its limit it shows the newest part, keeps old trouble, and says so", async () => {
  const flock = reviewFlock();
  await reviewAll(flock, ["bad.ts"]);
  for (let index = 0; index < 10; index++) await reviewAll(flock, [`${index}.ts`]);
  const { artifacts, runs, notices } = await dataOf(flock, { limit: 8 });
  expect(notices[0]).toMatch(/newest 8 of 43 artifacts, and 2 that failed or wait/);
  expect([...new Set(artifacts.map(({ workflow }) => workflow))]).toEqual([
    "bad.ts",
    "8.ts",
    "9.ts",
  ]);
  expect(runs.filter(({ status }) => status === "failed")).toHaveLength(1);
  expect((await dataOf(flock, { limit: 43 })).notices).toEqual([]);
  expect((await dataOf(flock, { limit: Infinity })).artifacts).toHaveLength(43);
});

test("shows what JSON cannot hold", async () => {
  const flock = openFlock();
  await flock.publish(Anything, [
    new Date(0),
    10n,
    NaN,
    new Uint8Array(3),
    new Map([[1, new Set(["a"])]]),
    JSON.parse('{"__proto__":1,"note":2}'),
  ]);
  expect((await dataOf(flock)).artifacts[0].payload).toEqual([
    { note: "1970-01-01T00:00:00.000Z" },
    { note: "10n" },
    { note: "NaN" },
    { note: "Uint8Array of 3 bytes" },
    { fields: [["1", ["a"]]] },
    { fields: Object.entries(JSON.parse('{"__proto__":1,"note":2}')) },
  ]);
});

test("cuts large payloads, and says where", async () => {
  const flock = openFlock();
  await flock.publish(Anything, { text: "x".repeat(500_000), after: "kept" });
  await flock.publish(Anything, Array(100_000).fill(1));
  const [text, list] = (await dataOf(flock)).artifacts.map(({ payload }) =>
    JSON.stringify(payload),
  );
  expect(text).toMatch(/x… \(500,000 characters in all\).*"kept"/);
  expect(list).toMatch(/\d+ more left out/);
  expect(Math.max(text.length, list.length)).toBeLessThan(20_000);
});

test("leaves payloads and metadata out on request", async () => {
  const flock = openFlock();
  await flock.publish(Code, { path: "hush-1" }, { metadata: { user: "hush-2" } });
  expect(await htmlReport(flock)).toMatch(/hush-1.*hush-2/);
  expect(await htmlReport(flock, { payloads: false })).not.toContain("hush");
});

test("no text can end an element", async () => {
  const flock = openFlock();
  await flock.publish(Code, { path: NASTY });
  const html = await htmlReport(flock, { title: NASTY });
  expect(html.match(/<\/script|<img|<!--/g)).toEqual(["</script", "</script"]);
});

test("leaves out a graph too large to read, and keeps its agents", async () => {
  const flock = openFlock();
  for (let index = 0; index < 400; index++) flock.agent(`agent ${index}`).consumes(Code);
  const { graph, agents } = await dataOf(flock);
  expect([graph.nodes.length, agents.length]).toEqual([0, 400]);
});

test.each([
  [{ limit: 0 }, /limit must be a whole number/],
  [{ payloads: "no" }, /payloads must be true or false/],
  [{ titel: "x" }, /Did you mean "title"/],
])("refuses %o", async (options, message) => {
  await expect(htmlReport(openFlock(), options)).rejects.toThrow(message);
});
