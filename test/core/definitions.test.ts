import { Flock, FlockError } from "flock-agents";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { A, B, latch, newFlock, numbers, record, turns } from "./fixtures.js";
import { play } from "./play.js";

test.each([
  ["consumes", [], /at least one type/],
  ["consumes", [z.object({})], /bare zod schema.*flockType/],
  ["consumes", [A, z.object({})], /bare zod schema/],
  ["consumes", [[A, B]], /one by one/],
  ["consumes", [A, { were: () => true }], /"were".*"where"/],
  ["consumes", [A, { where: true }], /where.*function/],
  ["consumes", [A, B, { where: { C: () => true } }], /"C"/],
  ["consumes", [A, { from: "other" }], /from/],
  ["consumes", [A, { batch: { size: 0 } }], /batch.size/],
  ["consumes", [A, { batch: { size: 1.5 } }], /batch.size/],
  ["consumes", [A, { batch: {} }], /size, a timeout or both/],
  ["consumes", [A, { batch: { timeout: "soon" } }], /batch.timeout.*"30s"/],
  ["consumes", [A, { join: { within: "1s" } }], /two or more types/],
  ["consumes", [A, B, { join: { within: -1 } }], /join.within/],
  ["consumes", [A, B, { join: { within: { artifacts: 0 } } }], /join.within.artifacts/],
  ["consumes", [A, B, { join: { by: { A: () => 1 } } }], /no key function for B/],
  ["consumes", [A, B, { pair: "nearest" }], /pair.*source/],
  ["consumes", [A, B, { surplus: "first" }], /surplus.*queue/],
  ["publishes", [z.string()], /bare zod schema/],
  ["publishes", [A, { fanout: 2 }], /"fanOut"/],
  ["publishes", [A, { fanOut: 0 }], /fanOut/],
  ["publishes", [A, { fanOut: { min: 3, max: 2 } }], /fanOut.max/],
  ["publishes", [A, { visibility: "private" }], /Visibility/],
  ["handle", [undefined], /function/],
  ["identity", [{ tenant: "acme" }], /tenantId/],
  ["maxConcurrency", [0], /maxConcurrency/],
  ["schedule", [{ cron: "every day" }], /cron/],
])("mistake %# in %s() throws at the call, naming the agent", (method, args, fix) => {
  const call = () =>
    newFlock()
      .agent("clumsy")
      [method](...args);
  expect(call).toThrow(fix);
  expect(call).toThrow(
    expect.objectContaining({
      code: "invalid_definition",
      message: expect.stringContaining('"clumsy"'),
    }),
  );
});

test("a name is taken once, and external is the host's", () => {
  const flock = newFlock();
  flock.agent("twin");
  expect(() => flock.agent("twin")).toThrow(/"twin"/);
  expect(() => flock.agent("external")).toThrow(/"external"/);
  expect(() => flock.agent("")).toThrow(FlockError);
});

test("a refused call leaves the agent as it was", async () => {
  const flock = newFlock();
  const agent = flock.agent("steady").consumes(A);
  expect(() => agent.consumes(B, { batch: { size: 0 } })).toThrow();
  const seen = record(agent);
  await play(flock, "A1 B2");
  await flock.runUntilIdle();
  expect(numbers(seen)).toEqual([1]);
});

test.each([
  [[{ concurency: 1 }], /"concurrency"/],
  [[{ concurrency: 0 }], /concurrency/],
  [[{ limits: { bytes: 1 } }], /payloadBytes/],
  [[{ store: {} }], /MemoryStore/],
  [[{}, "openai/gpt-4.1"], /model first/],
  [["openai/gpt-4.1", "fast"], /new Flock/],
  [[42], /new Flock/],
])("new Flock(...%j) is refused", (args, fix) => {
  expect(() => new Flock(...args)).toThrow(fix);
});

test("the model is the one given, else DEFAULT_MODEL, else openai/gpt-4.1", () => {
  const modelOf = (flock) => {
    flock.agent("plain").consumes(A).publishes(B);
    return flock.describe().agents[0].model;
  };
  vi.stubEnv("DEFAULT_MODEL", "");
  expect(modelOf(new Flock())).toBe("openai/gpt-4.1");
  vi.stubEnv("DEFAULT_MODEL", "openai/from-env");
  expect(
    [new Flock(), new Flock("openai/one"), new Flock({ model: "openai/two" })].map(modelOf),
  ).toEqual(["openai/from-env", "openai/one", "openai/two"]);
  vi.unstubAllEnvs();
});

test("an agent added while the flock runs gets what is published from then on", async () => {
  const flock = newFlock();
  await flock.run(A, { n: 1 });
  const seen = record(flock.agent("late").consumes(A));
  await flock.run(A, { n: 2 });
  expect(numbers(seen)).toEqual([2]);
});

test("a removed agent finishes its run, drops what waits, and frees its name", async () => {
  const flock = newFlock();
  const work = latch();
  flock
    .agent("brief")
    .consumes(A)
    .consumes(A, A, A)
    .publishes(B)
    .maxConcurrency(1)
    .handle((a) => work.opened.then(() => a));
  await play(flock, "A1 A2");
  await turns();
  await flock.removeAgent("brief");
  work.open();
  await play(flock, "A3");
  const { dropped, waiting } = await flock.runUntilIdle();
  expect(dropped.map(({ reason }) => reason)).toEqual(["removed", "removed", "removed"]);
  expect([waiting, await flock.store.getByType(B)]).toEqual([[], [{ n: 1 }]]);
  await expect(flock.removeAgent("brief")).rejects.toMatchObject({ code: "not_found" });
  expect(flock.agent("brief").name).toBe("brief");
});

test("a handler's context describes its run", async () => {
  const flock = newFlock();
  const contexts = [];
  flock
    .agent("curious")
    .consumes(A, B)
    .handle((_, ctx) => contexts.push(ctx));
  const [b, a] = await play(flock, "B1 A2");
  await flock.runUntilIdle();
  const { agent, runId, attempt, correlationId, inputs, signal, trigger } = contexts[0];
  expect({
    agent,
    runId,
    attempt,
    correlationId,
    inputs,
    trigger,
    aborted: signal.aborted,
  }).toEqual({
    agent: "curious",
    runId: expect.any(String),
    attempt: 1,
    correlationId: a.correlationId,
    inputs: [a, b],
    trigger: { type: "artifact" },
    aborted: false,
  });
});
