import { Context, cache, Flock, flockType, openai, rateLimit } from "flock-agents";
import { htmlReport } from "flock-agents/inspect";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { A, B, C, items, newFlock } from "./fixtures.js";

const agent = () => newFlock({ limits: { fanOut: Infinity } }).agent("x");
const model = (settings) => openai({ model: "m", ...settings });

async function lineage(depth) {
  const flock = newFlock();
  const { id } = await flock.publish(A, { n: 0 });
  return flock.store.lineage(id, { depth });
}

/** Arguments for which `Infinity` means no limit. */
const LIMITS = {
  maxConcurrency: (n) => agent().maxConcurrency(n),
  attempts: (n) => agent().retry({ attempts: n }),
  maxRepeats: (n) => agent().schedule({ every: "1h", maxRepeats: n }),
  "batch.size": (n) => agent().consumes(A, { batch: { size: n } }),
  "join.within.artifacts": (n) => agent().consumes(A, B, { join: { within: { artifacts: n } } }),
  "fanOut.max": (n) => agent().publishes(A, { fanOut: { min: 0, max: n } }),
  "limits.queuedRuns": (n) => new Flock({ limits: { queuedRuns: n } }),
  "rateLimit()": (n) => rateLimit({ runs: n, per: "1s" }),
  "maxEntries of cache()": (n) => cache({ maxEntries: n }),
  "maxBytes of cache()": (n) => cache({ maxBytes: n }),
  "Context.recent()": (n) => Context.recent(n),
  "Context.lineage()": (n) => Context.lineage({ depth: n }),
  maxRetries: (n) => model({ maxRetries: n }),
  maxRepairs: (n) => model({ maxRepairs: n }),
  maxSteps: (n) => model({ maxSteps: n }),
  limit: (n) => newFlock().store.query({ limit: n }),
  keep: (n) => newFlock().store.prune({ keep: n }),
  depth: lineage,
  "htmlReport(): limit": (n) => htmlReport(newFlock(), { limit: n }),
};

const FINITE_COUNTS = {
  "bestOf()": (n) => agent().bestOf(n, () => 1),
  fanOut: (n) => agent().publishes(A, { fanOut: n }),
  "fanOut.min": (n) => agent().publishes(A, { fanOut: { min: n, max: Infinity } }),
  version: (n) => flockType("T", z.string(), { version: n }),
  maxOutputTokens: (n) => model({ maxOutputTokens: n }),
};

describe.each(Object.entries({ ...LIMITS, ...FINITE_COUNTS }))("%s", (name, use) => {
  const call = async (value) => void (await use(value));
  const refusal = (shown) =>
    new RegExp(
      `${name.replace(/[().]/g, "\\$&")} must be a whole number of [01] or more, not ${shown}\\.`,
    );

  test("takes a whole number, and refuses other values in the same words", async () => {
    await expect(call(3)).resolves.toBeUndefined();
    for (const value of [NaN, -1, -Infinity, 1.5])
      await expect(call(value)).rejects.toThrow(refusal(value));
    await expect(call("3")).rejects.toThrow(refusal('"3"'));
  });

  if (name in LIMITS) test("takes Infinity", () => expect(call(Infinity)).resolves.toBeUndefined());
  else test("refuses Infinity", () => expect(call(Infinity)).rejects.toThrow(refusal(Infinity)));
});

test("a workflow runs with Infinity for each of its limits", async () => {
  const flock = newFlock({ limits: { fanOut: Infinity, contextArtifacts: Infinity } });
  flock
    .agent("split")
    .consumes(A)
    .publishes(B, { fanOut: { min: 0, max: Infinity } })
    .retry({ attempts: Infinity, backoff: 0 })
    .handle((_, { attempt }) => {
      if (attempt < 3) throw new Error("not yet");
      return items(5);
    });
  flock
    .agent("count")
    .consumes(B, B, { join: { within: { artifacts: Infinity } }, batch: { size: Infinity } })
    .publishes(C)
    .maxConcurrency(Infinity)
    .withContext(Context.recent(Infinity))
    .handle((pairs, { context }) => ({ n: pairs.length * 10 + context.length }));
  await flock.publish(A, { n: 0 });
  await flock.runUntilIdle({ flush: true });

  // Two pairs, and as context the A and the fifth B.
  expect(await flock.store.query({ type: C })).toMatchObject([{ payload: { n: 22 } }]);
  const { agents, warnings } = flock.describe();
  expect(agents[1].consumes[0].within).toBeUndefined();
  expect(warnings).toMatchObject([{ message: expect.stringContaining("all items wait") }]);
});
