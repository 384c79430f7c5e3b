import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { bundle, startNode, startWithFileLimit } from "../store/child.js";
import { scratchPaths } from "../store/scratch.js";

const newPath = scratchPaths();
const shop = await bundle(new URL("programs/shop.ts", import.meta.url), newPath("shop.mjs"));
const ORDERS = 100;
const AGENTS = ["split", "price", "stock", "quote", "bill", "settle"];

/** All that a board holds, without the ids and times in which two runs differ. */
async function contentsOf(path: string) {
  const store = sqliteStore(path, { readOnly: true });
  const { backend } = store;
  const artifacts = await store.query();
  const labels = new Map(
    artifacts.map(({ id, type, payload }) => [id, `${type}(${Object.values(payload as object)})`]),
  );
  const named = (ids: readonly string[]) => ids.map((id) => labels.get(id)).sort();
  const contents = {
    artifacts: artifacts
      .map(
        (each) =>
          `${labels.get(each.id)} by ${each.producedBy} in ${each.correlationId} from ${named(each.parents)}`,
      )
      .sort(),
    runs: (await backend.runs({}))
      .map((run) => `${run.agent} ${run.status}: ${named(run.inputs)} → ${named(run.outputs)}`)
      .sort(),
    deliveries: await backend.deliveries({}),
    drops: await backend.drops({}),
    memory: await Promise.all(
      AGENTS.map((owner) => backend.state({ scope: "agent", owner, key: "memory:runs" })),
    ),
  };
  await store.close();
  return contents;
}

test("killed 40 times, a process ends with the board of one that was never interrupted", {
  timeout: 240_000,
}, async () => {
  const [calm, stormy] = [newPath(), newPath()];
  expect(await startNode(shop, calm, `${ORDERS}`).ended).toMatchObject({ code: 0 });
  const expected = await contentsOf(calm);
  expect(expected.artifacts).toHaveLength(ORDERS * 16);
  expect(expected.memory).toEqual([1, 3, 3, 3, 1, 1].map((runs) => runs * ORDERS));

  const kills = fc.sample(fc.noBias(fc.tuple(fc.integer({ min: 1, max: 220 }), fc.nat(60))), {
    seed: 5,
    numRuns: 40,
  });
  const started: string[] = [];
  for (const [life, [point, delayMs]] of kills.entries()) {
    const { child, ended, printed } = startNode(shop, stormy, `${ORDERS}`, `${point}`);
    // Every fourth is also shot from outside: that can hit the opening of the file, or SQLite's own code.
    if (life % 4 === 0) {
      await printed(1);
      await Promise.race([sleep(delayMs), ended]);
      child.kill("SIGKILL");
    }
    const { signal, stderr, lines } = await ended;
    expect(signal, stderr).toBe("SIGKILL");
    started.push(...lines.slice(1));
  }
  const midway = await contentsOf(stormy);
  expect(midway.artifacts.length).toBeGreaterThan(ORDERS * 3);
  expect(midway.memory).not.toContain(undefined);

  const last = await startNode(shop, stormy, `${ORDERS}`).ended;
  expect(last.code, last.stderr).toBe(0);
  expect(await contentsOf(stormy)).toEqual(expected);

  // Some handlers ran again, and each then had the run id of its first time.
  started.push(...last.lines.slice(1));
  expect(started.length).toBeGreaterThan(expected.runs.length);
  expect(new Set(started).size).toBe(expected.runs.length);
});

test.skipIf(process.platform === "win32")(
  "a flock whose disk fills up says so, and finishes its work once there is room",
  async () => {
    const path = newPath();
    const full = await startWithFileLimit(2048, shop, path, "30").ended;
    expect(full.code).toBe(1);
    expect(full.stderr).toContain(`The board ${path} failed`);
    expect((await contentsOf(path)).artifacts.length).toBeGreaterThan(0);

    expect(await startNode(shop, path, "30").ended).toMatchObject({ code: 0 });
    const { artifacts, memory, deliveries } = await contentsOf(path);
    expect(artifacts.filter((artifact) => !artifact.startsWith("WorkflowError"))).toHaveLength(
      30 * 16,
    );
    expect([memory, deliveries]).toEqual([[30, 90, 90, 90, 30, 30], []]);
  },
);
