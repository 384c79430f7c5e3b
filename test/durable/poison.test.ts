import { Flock, flockType, WorkflowError } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { latch, never, range } from "../control/setup.js";
import { bundle, startNode } from "../store/child.js";
import { scratchPaths } from "../store/scratch.js";

const newPath = scratchPaths();
const program = await bundle(new URL("programs/poison.ts", import.meta.url), newPath("poison.mjs"));
const [Folder, Doc, Parsed] = ["Folder", "Doc", "Parsed"].map((name) =>
  flockType(name, z.number()),
);

function open(path: string) {
  const flock = new Flock({ store: sqliteStore(path) });
  onTestFinished(() => flock.close({ grace: 0 }));
  flock.agent("parse").consumes(Doc).handle(never);
  flock.agent("open").consumes(Folder).handle(never);
  flock.pause();
  return flock;
}

async function boardWith(type, payloads: number[]) {
  const path = newPath();
  const flock = open(path);
  await flock.publishMany(type, payloads);
  await flock.close();
  return path;
}

/** Restarts the program until it ends by itself, or `most` times. Resolves to the number of crashes. */
async function supervise(path: string, most = 11) {
  let crashes = 0;
  while (crashes < most && (await startNode(program, path).ended).signal) crashes++;
  return crashes;
}

test("a run that kills its process becomes a dead letter, and those beside it finish", {
  timeout: 120_000,
}, async () => {
  const path = await boardWith(Doc, range(21));
  expect(await supervise(path)).toBeLessThanOrEqual(9);
  const flock = open(path);
  expect(await flock.deadLetters()).toMatchObject([
    { inputs: [{ payload: 0 }], error: { code: "process_crashed" } },
  ]);
  expect(await flock.store.count({ type: Parsed })).toBe(20);
  expect(await flock.store.count({ type: WorkflowError })).toBe(1);
  const kinds = new Set();
  for await (const { kind } of flock.store.backend.dump()) kinds.add(kind);
  expect(kinds).not.toContain("state");
});

test("a run that only waits for the guilty one is not blamed", { timeout: 120_000 }, async () => {
  const path = await boardWith(Folder, [0]);
  expect(await supervise(path)).toBeLessThanOrEqual(10);
  const flock = open(path);
  expect(await flock.deadLetters()).toMatchObject([{ agent: "parse" }]);
  expect(await flock.store.getByType(Parsed)).toEqual([-1]);
});

test("close() is no interruption, and ends a row of them", { timeout: 120_000 }, async () => {
  const path = await boardWith(Doc, [0]);
  expect(await supervise(path, 7)).toBe(7);
  const flock = open(path);
  const started = latch();
  flock.on("run:started", started.open);
  flock.resume();
  await flock.start();
  await started.opened;
  await flock.close({ grace: 0 });
  expect(await supervise(path, 3)).toBe(3);
  expect(await open(path).deadLetters()).toEqual([]);
});
