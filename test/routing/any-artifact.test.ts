import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { AnyArtifact, all, Context, flockType, Visibility, WorkflowError } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { Answer, APIS, setup, testFlock } from "../engine/setup.js";

const [A, B, C, D] = ["A", "B", "C", "D"].map((name) =>
  flockType(name, z.object({ n: z.number() })),
);
const urgent = { tags: ["urgent"] };
const same = (input) => input;
const payloadOf = ({ payload }) => payload;

function listen(flock, options = {}, name = "listener") {
  const heard = [];
  const agent = flock.agent(name).consumes(AnyArtifact, options);
  agent.handle((input) => void heard.push(input));
  return { heard, agent };
}

test("it hears every type by tag, whenever the type was declared, and gets the envelope", async () => {
  const { flock } = testFlock();
  flock.agent("before").consumes(A).publishes(B, urgent).handle(same);
  const { heard } = listen(flock, urgent);
  flock.agent("after").consumes(B).publishes(C, urgent).handle(same);
  await flock.run(A, { n: 1 });
  const published = await flock.publish(D, { n: 2 }, { ...urgent, metadata: { by: "me" } });
  await flock.runUntilIdle();
  expect(heard.map(({ type }) => type)).toEqual(["B", "C", "D"]);
  expect(heard[2]).toEqual(published);
  expect(flock.describe().types.map(({ name }) => name)).not.toContain("AnyArtifact");
});

test("without tags it hears failures too, but not its own output", async () => {
  const { flock } = testFlock();
  flock
    .agent("broken")
    .consumes(A)
    .handle(() => Promise.reject(new Error("no")));
  const heard = [];
  flock
    .agent("audit")
    .consumes(AnyArtifact)
    .publishes(B)
    .handle(({ type }) => ({ n: heard.push(type) }));
  await flock.publish(A, { n: 1 });
  await flock.runUntilIdle({ throwOnError: false });
  expect(heard.sort()).toEqual(["A", WorkflowError.name]);
});

test("visibility and redaction apply, and explain says why it passed", async () => {
  const { flock } = testFlock({ contextProvider: Context.redacted() });
  const { heard } = listen(flock, urgent);
  const Login = flockType("Login", z.object({ password: z.string() }));
  const visibility = Visibility.tenant("other");
  const hidden = await flock.publish(A, { n: 1 }, { ...urgent, visibility });
  const untagged = await flock.publish(A, { n: 2 });
  await flock.publish(Login, { password: "hunter2" }, { ...urgent, metadata: { token: "t" } });
  await flock.runUntilIdle();
  expect(heard).toMatchObject([
    { payload: { password: "[REDACTED]" }, metadata: { token: "[REDACTED]" } },
  ]);
  expect(await flock.explain(hidden.id)).toMatchObject([{ outcome: "hidden" }]);
  expect(await flock.explain(untagged.id)).toMatchObject([{ rule: "tags" }]);
});

test("where and batch.by get the envelope", async () => {
  const { flock } = testFlock();
  const { heard } = listen(flock, {
    where: ({ payload }) => payload.n > 0,
    batch: { size: 2, by: ({ type }) => type === "C" },
  });
  for (const [type, n] of [
    [A, 0],
    [A, 1],
    [C, 2],
    [B, 3],
  ])
    await flock.publish(type, { n });
  await flock.runUntilIdle({ flush: true });
  expect(heard.map((batch) => batch.map(({ type, payload }) => type + payload.n))).toEqual([
    ["A1", "B3"],
    ["C2"],
  ]);
});

test("the key of maxConcurrency is made from the envelope", async () => {
  const { flock } = testFlock();
  const keys = new Set();
  const by = ({ type }, { payload }) => keys.add(type + payload.n).size;
  const { heard, agent } = listen(flock);
  agent.maxConcurrency(1, { by });
  await flock.run(A, { n: 1 });
  expect([heard.length, ...keys]).toEqual([1, "A1"]);
});

test("an artifact that a typed subscription takes as well runs the agent once", async () => {
  const { flock } = testFlock();
  const heard = [];
  flock
    .agent("both")
    .consumes(A)
    .consumes(AnyArtifact, urgent)
    .handle((input) => void heard.push(input));
  for (const type of [A, B]) await flock.publish(type, { n: 1 }, urgent);
  await flock.runUntilIdle();
  expect(heard).toMatchObject([{ n: 1 }, { type: "B" }]);
});

test("a loop is warned of and broken only where the tags can close it", async () => {
  const build = (tags) => {
    const { flock } = testFlock({ maxAgentIterations: 3 });
    flock.agent("any").consumes(AnyArtifact, urgent).publishes(B).handle(payloadOf);
    flock.agent("back").consumes(B).publishes(C, { tags }).handle(same);
    return flock;
  };
  expect(build(["calm"]).describe().warnings).toEqual([]);
  const looping = build(["urgent"]);
  expect(looping.describe().warnings).toMatchObject([{ code: "cycle" }]);
  await expect(looping.run(A, { n: 1 }, urgent)).rejects.toThrow(/maxAgentIterations/);
});

test("gates pair its outputs by source", async () => {
  const { flock } = testFlock();
  const pairs = [];
  flock
    .agent("split")
    .consumes(D)
    .publishes(A, { ...urgent, fanOut: 2 })
    .handle(() => [{ n: 1 }, { n: 2 }]);
  const secondDone = new Promise((resolve) => flock.subscribe(B, resolve));
  flock
    .agent("any")
    .consumes(AnyArtifact, urgent)
    .publishes(B)
    .handle(({ payload }) => (payload.n === 1 ? secondDone.then(() => payload) : payload));
  flock.agent("typed").consumes(A).publishes(C).handle(same);
  flock
    .agent("gate")
    .consumes(B, C)
    .handle(([b, c]) => void pairs.push([b.n, c.n]));
  await flock.run(D, { n: 0 });
  expect(pairs.sort()).toEqual([
    [1, 1],
    [2, 2],
  ]);
});

test("all() waits for what leads to it by tag, and for no other branch", async () => {
  const { flock } = testFlock();
  const gathered = [];
  flock
    .agent("split")
    .consumes(A)
    .publishes(B, { ...urgent, fanOut: 2 })
    .handle(() => [{ n: 1 }, { n: 2 }]);
  flock.agent("slow").consumes(A).publishes(D).askHuman();
  flock.agent("any").consumes(AnyArtifact, urgent).publishes(C).handle(payloadOf);
  flock
    .agent("sum")
    .consumes(A, all(C))
    .handle(([, found]) => void gathered.push(found));
  await flock.run(A, { n: 0 });
  expect(gathered).toEqual([[{ n: 1 }, { n: 2 }]]);
});

test("a scheduled agent reads what has its tags", async () => {
  const { flock } = testFlock();
  const seen = [];
  flock
    .agent("digest")
    .schedule({ every: "20ms" })
    .consumes(AnyArtifact, urgent)
    .withEngine({ evaluate: ({ inputs }) => void seen.push(...inputs.map(({ type }) => type)) });
  await flock.start();
  for (const [type, options] of [
    [A, urgent],
    [B, {}],
    [C, urgent],
  ])
    await flock.publish(type, { n: 1 }, options);
  await vi.waitFor(() => expect(seen).toEqual(["A", "C"]), 10_000);
});

test("on a replay it gets a declared type migrated, and an undeclared one as stored", async () => {
  const folder = mkdtempSync(join(tmpdir(), "flock-any-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const open = () => testFlock({ store: sqliteStore(join(folder, "board.db")) }).flock;
  const first = open();
  for (const type of [A, B]) await first.publish(type, { n: 1 });
  await first.close();

  const second = open();
  const { heard } = listen(second);
  const NewA = flockType("A", z.string(), { version: 2, migrate: ({ n }) => `n is ${n}` });
  second
    .agent("typed")
    .consumes(NewA)
    .handle(() => {});
  await second.replay({}, { agents: ["listener"] });
  await second.runUntilIdle();
  expect(heard.map(payloadOf)).toEqual(["n is 1", { n: 1 }]);
  await second.close();
});

test("invoke takes a type's name and a payload, and a hook may replace the payload", async () => {
  const { flock } = testFlock();
  const agent = flock.agent("any").consumes(AnyArtifact).publishes(B);
  agent.handle(({ payload, tags }) => ({ n: payload.n + tags.length }));
  expect(await flock.invoke(agent, { type: "New", payload: { n: 1 }, ...urgent })).toEqual({
    n: 2,
  });
  await expect(flock.invoke(agent, { type: "B", payload: {} })).rejects.toThrow(/Invalid B input/);
  await expect(flock.invoke(agent, { n: 1 })).rejects.toThrow(/or \{ type, payload \}/);
  agent.withUtilities({ onPreEvaluate: (input) => ({ input: { ...input, payload: { n: 7 } } }) });
  expect(await flock.invoke(agent, { type: "B", payload: { n: 1 } })).toEqual({ n: 7 });
});

test.each(APIS)("a model on %s is shown the artifact under its own type", async (api) => {
  const { flock, requests } = await setup(api, [{ answer: { n: 5 } }]);
  flock.agent("any").consumes(AnyArtifact, urgent).publishes(Answer);
  const { artifacts } = await flock.run(A, { n: 41 }, urgent);
  expect(artifacts.at(-1).payload).toEqual({ n: 5 });
  expect(JSON.stringify(requests[0].body)).toMatch(/type=\W+A\W+from=\W+external\W+n\W+n\W+41/);
});

test("anywhere but alone in consumes it is refused", async () => {
  const { flock } = testFlock();
  const agent = flock.agent("a");
  for (const mistake of [
    () => agent.consumes(AnyArtifact, A),
    () => agent.consumes(A, AnyArtifact),
    () => agent.consumes(AnyArtifact, all(A)),
    () => all(AnyArtifact),
    () => agent.publishes(AnyArtifact),
    () => flock.publish(AnyArtifact, {}),
    () => flock.store.query({ type: AnyArtifact }),
  ])
    await expect(async () => mistake()).rejects.toThrow(/can only be consumed, and by itself/);
});
