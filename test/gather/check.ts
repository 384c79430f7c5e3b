import type { Flock } from "flock-agents";
import { expect } from "vitest";
import type { scenarioOf } from "./scenario.js";

/** Compares a finished board with the model, and returns how many runs of gathers it checked. */
export async function checkBoard(flock: Flock, scenario: ReturnType<typeof scenarioOf>) {
  let checked = 0;
  for (const { correlationId, isCancelled, firings } of scenario.expected) {
    const ran = (await flock.store.query({ correlationId }))
      .filter(({ producedBy }) => producedBy.endsWith(" gather"))
      .map(({ payload }) => payload as { path: string; got: string[] });
    const paths = ran.map(({ path }) => path).sort();
    const due = firings
      .map(({ path }) => path)
      .filter((path) => !isCancelled || paths.includes(path));
    expect(paths).toEqual(due.sort());
    for (const { path, wrapper, candidates } of firings) {
      const got = ran.find((each) => each.path === path)?.got;
      if (!got) continue;
      checked++;
      if (wrapper === "all" || candidates.length === 0) expect(got, path).toEqual(candidates);
      else
        expect(
          candidates.map((each) => [each]),
          path,
        ).toContainEqual(got);
    }
  }
  expect((await flock.waiting()).filter(({ agent }) => !agent.endsWith("aside"))).toEqual([]);
  return checked;
}
