// CPU time per item of each public call, at --size and at ten times that: --store memory or sqlite.
// With --only, the scenes whose name matches that pattern.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { Flock, flockType, Store } from "../../../dist/index.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import { caseOptions, report } from "../harness/case.js";
import { temporaryFolder } from "../harness/folder.js";
import { collectGarbage } from "../harness/heap.js";
import { SCENES } from "../workloads/calls.js";

const { store, size, only } = caseOptions({ store: "memory", size: 400, only: "" });
const folder = temporaryFolder();
const logger = { debug() {}, info() {}, warn() {}, error() {} };
let boards = 0;

/** CPU time counts all threads, and the collector's go on after a collection, for longer on a larger heap. */
async function quieten() {
  collectGarbage();
  for (let round = 0, busy = true; busy && round < 50; round++) {
    const start = process.cpuUsage();
    await sleep(20);
    const { user, system } = process.cpuUsage(start);
    busy = user + system > 1000;
  }
}

async function microseconds(scene, n) {
  const onDisk = store === "sqlite" && { store: sqliteStore(join(folder, `${boards++}.db`)) };
  const flock = new Flock({ logger, maxAgentIterations: 1_000_000, ...onDisk, ...scene.options });
  const work = await scene(flock, n, folder);
  await quieten();
  const start = process.cpuUsage();
  const handled = await work();
  const { user, system } = process.cpuUsage(start);
  assert.ok(handled > 0);
  await flock.close({ grace: 0 });
  return (user + system) / handled;
}

/** The calls of a real run's context, as a scene writes them. */
async function contextCalls() {
  const flock = new Flock();
  const Start = flockType("Start", z.object({}));
  const methodsOf = (object) =>
    [object, Object.getPrototypeOf(object)]
      .flatMap((owner) => Object.getOwnPropertyNames(owner))
      .filter((name) => !(name in Object.prototype) && typeof object[name] === "function");
  const calls = [];
  flock
    .agent("a")
    .consumes(Start)
    .handle((_, ctx) => {
      calls.push(...methodsOf(ctx).map((name) => `ctx.${name}(`));
      calls.push(...methodsOf(ctx.memory.agent).map((name) => `memory.agent.${name}(`));
    });
  await flock.run(Start, {});
  await flock.close();
  assert.ok(calls.includes("ctx.step("));
  return calls;
}

/** Only Postgres has `publishAfterCommit`. */
async function checkCoverage() {
  const source = readFileSync(new URL("../workloads/calls.js", import.meta.url), "utf8");
  const methods = [Flock, Flock.prototype, Store.prototype].flatMap((owner) =>
    Object.entries(Object.getOwnPropertyDescriptors(owner))
      .filter(([name, { value }]) => typeof value === "function" && name !== "constructor")
      .map(([name]) => name),
  );
  const unmeasured = methods.filter((name) => !source.includes(`.${name}(`));
  assert.deepEqual(unmeasured, ["publishAfterCommit"], "Each public method needs a scene.");
  const inRuns = (await contextCalls()).filter((call) => !source.includes(call));
  assert.deepEqual(inRuns, [], "Each call of a run's context needs a scene.");
}

await checkCoverage();
const figures = {};
for (const [name, scene] of Object.entries(SCENES)) {
  if (!new RegExp(only).test(name)) continue;
  const measure = async (...sizes) => {
    for (const times of sizes) {
      const key = `${name}/${times}`;
      figures[key] = Math.min(figures[key] ?? Infinity, await microseconds(scene, times * size));
    }
  };
  // The best pass at each size counts. The first is mostly compilation, and a doubtful ratio gets more.
  await measure(1, 10, 1);
  if (figures[`${name}/10`] > 1.5 * figures[`${name}/1`]) await measure(10, 1, 10);
}
report(figures);
