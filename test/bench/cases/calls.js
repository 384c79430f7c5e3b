// CPU time per item of each public call, at --size and at ten times that: --store memory or sqlite.
// With --only, the scenes whose name matches that pattern.
import assert from "node:assert/strict";
import { join } from "node:path";
import { Flock } from "../../../dist/index.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import { caseOptions, report } from "../harness/case.js";
import { temporaryFolder } from "../harness/folder.js";
import { collectGarbage } from "../harness/heap.js";
import { SCENES } from "../workloads/calls.js";

const { store, size, only } = caseOptions({ store: "memory", size: 500, only: "" });
const folder = temporaryFolder();
const logger = { debug() {}, info() {}, warn() {}, error() {} };
let boards = 0;

async function microseconds(scene, n) {
  const onDisk = store === "sqlite" && { store: sqliteStore(join(folder, `${boards++}.db`)) };
  const flock = new Flock({ logger, maxAgentIterations: 1_000_000, ...onDisk, ...scene.options });
  const work = await scene(flock, n, folder);
  collectGarbage();
  const start = process.cpuUsage();
  const handled = await work();
  const { user, system } = process.cpuUsage(start);
  assert.ok(handled > 0);
  await flock.close({ grace: 0 });
  return (user + system) / handled;
}

const figures = {};
for (const [name, scene] of Object.entries(SCENES)) {
  if (!new RegExp(only).test(name)) continue;
  // The first pass is mostly compilation, which would hide growth.
  await microseconds(scene, size);
  const large = await microseconds(scene, 10 * size);
  figures[`${name}/1`] = await microseconds(scene, size);
  figures[`${name}/10`] = large;
}
report(figures);
