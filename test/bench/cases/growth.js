// Time per step in a flock that already carries something: --of agents, keys or board.
import assert from "node:assert/strict";
import { Flock } from "../../../dist/index.js";
import { caseOptions, report, timed } from "../harness/case.js";
import { collectGarbage } from "../harness/heap.js";
import { AGENTS, Input, itemType, Result } from "../workloads/flock.js";
import { CHAIN_LENGTH, checkResults, itemStream, items, merge, step } from "../workloads/shapes.js";

const { of, load, size } = caseOptions({ of: "agents", load: 0, size: 10_000 });
const Partner = itemType("Partner");

const chain = {
  steps: CHAIN_LENGTH,
  declare: AGENTS.chain,
  publish: (flock, inputs) => flock.publishMany(Input, inputs),
  check: (results) => checkResults("chain", size, results),
};

const SCENES = {
  agents: {
    ...chain,
    burden(flock) {
      for (let index = 0; index < load; index++) {
        const [from, to] = [itemType(`From${index}`), itemType(`To${index}`)];
        flock.agent(`other${index}`).consumes(from).publishes(to).handle(step);
      }
    },
  },
  board: {
    ...chain,
    burden: (flock) => flock.publishMany(Input, itemStream(load / (CHAIN_LENGTH + 1), size)),
  },
  keys: {
    steps: 1,
    declare: (flock) =>
      flock
        .agent("join")
        .consumes(Input, Partner, { join: { by: ({ id }) => id, within: "1h" } })
        .publishes(Result)
        .handle(([left, right]) => merge(left, right)),
    burden: (flock) => flock.publishMany(Input, itemStream(load, size)),
    async publish(flock, inputs) {
      for (const input of inputs) {
        await flock.publish(Input, input);
        await flock.publish(Partner, input);
      }
    },
    async check(results, flock) {
      assert.deepEqual(
        results,
        items(size).map((item) => ({ ...item, value: 2 * item.id })),
      );
      assert.equal((await flock.waiting()).length, load);
    },
  },
};
const scene = SCENES[of];

const flock = new Flock();
scene.declare(flock);
await scene.burden(flock);
await flock.runUntilIdle();
collectGarbage();

const inputs = items(size);
async function work() {
  await scene.publish(flock, inputs);
  return flock.runUntilIdle();
}

// Two passes warm this very flock, or building the load would be the loaded side's head start.
await work();
await work();
const { ms, result } = await timed(work);
assert.equal(result.runs, size * scene.steps);
await scene.check((await flock.store.getByType(Result)).slice(-size), flock);
await flock.close();
report({ microseconds: (ms * 1000) / result.runs });
