import fc from "fast-check";
import { expect, test } from "vitest";
import { expectIsolated, scenarios } from "./isolation.js";
import { STORES, setup } from "./setup.js";

test.each(STORES)("on %s, nothing of one call reaches another", async (name, newStore) => {
  const sightings = [];
  const property = fc.asyncProperty(
    scenarios,
    fc.constantFrom(1, 3, 50),
    async (scenario, concurrency) => {
      const { flock, logs } = setup({ store: newStore(), concurrency });
      sightings.push(...(await expectIsolated(scenario, [flock], logs)));
      await flock.close();
    },
  );
  await fc.assert(property, { seed: 13, numRuns: name === "memory" ? 30 : 8, endOnFailure: true });
  // The scenarios reach runs of several calls, of a pending call, and of one that has returned.
  const kinds = sightings.map(({ own, isAwaited }) => (own ? `${isAwaited}` : "shared"));
  expect(new Set(kinds)).toEqual(new Set(["shared", "true", "false"]));
});
