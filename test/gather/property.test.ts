import { sqliteStore } from "flock-agents/sqlite";
import { expect, test } from "vitest";
import { newFlock, range } from "../core/fixtures.js";
import { bundle, startNode } from "../store/child.js";
import { scratchPaths } from "../store/scratch.js";
import { checkBoard } from "./check.js";
import { scenarioOf } from "./scenario.js";
import { onEachBoard } from "./setup.js";

const GRAPHS = Number(process.env.GATHER_GRAPHS ?? 20);

onEachBoard((start) => {
  test("each gather of a random graph runs once, on what the model gives it", {
    timeout: 600_000,
  }, async () => {
    let checked = 0;
    for (let seed = 0; seed < GRAPHS; seed += 5) {
      const scenario = scenarioOf(range(5).map((at) => seed + at));
      const flock = start();
      scenario.declare(flock);
      await scenario.drive(flock);
      checked += await checkBoard(flock, scenario);
      await flock.close();
    }
    expect(checked).toBeGreaterThan(GRAPHS * 5);
  });
});

const newPath = scratchPaths();

test("the same holds in a process that is killed again and again", {
  timeout: 240_000,
}, async () => {
  const host = await bundle(
    new URL("programs/sqlite-host.ts", import.meta.url),
    newPath("host.mjs"),
  );
  const path = newPath();
  const seeds = range(6).map((at) => 100 + at);
  let kills = 0;
  for (;;) {
    const killAt = `${30 + ((kills * 37) % 90)}`;
    const { signal, code, stderr } = await startNode(host, path, JSON.stringify(seeds), killAt)
      .ended;
    if (signal !== "SIGKILL") {
      expect({ code, stderr }).toMatchObject({ code: 0 });
      break;
    }
    kills++;
  }

  const flock = newFlock({ store: sqliteStore(path) });
  const scenario = scenarioOf(seeds);
  scenario.declare(flock);
  expect(kills).toBeGreaterThan(4);
  expect(await checkBoard(flock, scenario)).toBeGreaterThan(30);
});
