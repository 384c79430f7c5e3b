// Time until a flock has started on a full SQLite board. A missing --path is filled first.
import assert from "node:assert/strict";
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { Flock } from "../../../dist/index.js";
import { sqliteStore } from "../../../dist/sqlite.js";
import { caseOptions, report, timed } from "../harness/case.js";
import { temporaryFolder } from "../harness/folder.js";
import { AGENTS, Input, Result } from "../workloads/flock.js";
import { CHAIN_LENGTH, itemStream } from "../workloads/shapes.js";

const options = caseOptions({ path: "", artifacts: 1_000_000 });
const path = options.path || join(temporaryFolder(), "board.db");
const size = Math.ceil(options.artifacts / (CHAIN_LENGTH + 1));

async function open() {
  const flock = new Flock({ store: sqliteStore(path) });
  AGENTS.chain(flock);
  await flock.start();
  return flock;
}

if (!existsSync(path)) {
  const flock = await open();
  await flock.publishMany(Input, itemStream(size));
  await flock.runUntilIdle();
  await flock.close();
}

const { ms, result: flock } = await timed(open);
assert.equal((await flock.runUntilIdle()).runs, 0);
assert.equal(await flock.store.count(), size * (CHAIN_LENGTH + 1));
assert.equal(await flock.store.count({ type: Result }), size);
await flock.close();
report({ ms, mebibytes: statSync(path).size / 2 ** 20 });
