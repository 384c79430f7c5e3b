import { Ajv } from "ajv";
import { Context, cache, guardrail } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { describe, expect, it, vi } from "vitest";
import {
  advance,
  codes,
  Done,
  fakeClock,
  Note,
  newPath,
  numbers,
  STORES,
  Step,
  settle,
  setup,
  Task,
  tasks,
} from "./setup.js";

function approval(options = {}, ask = {}, rules = {}) {
  const { flock } = setup(options);
  const person = flock.agent("approver").consumes(Task).publishes(Step, rules).askHuman(ask);
  flock
    .agent("finisher")
    .consumes(Step)
    .publishes(Done)
    .handle((step) => step);
  return { flock, person };
}
async function firstRequest(flock) {
  await flock.publish(Task, { n: 1 });
  await flock.runUntilIdle();
  return (await flock.requests())[0];
}

describe.each(STORES)("on %s", (_, newStore) => {
  it("parks runs without a slot, and goes on in the workflow of the one answered", async () => {
    const { flock, person } = approval({ store: newStore(), concurrency: 1 });
    person.maxConcurrency(1);
    await flock.publishMany(Task, tasks(3));
    expect((await flock.runUntilIdle()).waiting.map(({ kind }) => kind)).toEqual([
      "human",
      "human",
      "human",
    ]);
    const requests = await flock.requests();
    expect(requests).toMatchObject(
      tasks(3).map((payload) => ({ agent: "approver", inputs: [{ payload }] })),
    );

    const { id, correlationId, inputs } = requests[1];
    expect(await flock.respond(id, { n: 7 })).toMatchObject([
      { type: "Step", producedBy: "approver", correlationId, parents: [inputs[0].id] },
    ]);
    expect((await flock.runUntilIdle()).waiting).toHaveLength(2);
    expect(await numbers(flock, Done)).toEqual([7]);
    expect((await flock.status(correlationId)).status).toBe("completed");
  });

  it("ends run() as waiting", async () => {
    const { flock } = approval({ store: newStore() });
    expect(await flock.run(Task, { n: 1 })).toMatchObject({
      status: "waiting",
      waiting: [{ kind: "human" }],
    });
  });

  it("leaves the request open after a bad answer", async () => {
    const { flock } = approval(
      { store: newStore() },
      {},
      { validate: ({ n }) => n > 0 || "too low" },
    );
    const { id } = await firstRequest(flock);
    for (const bad of [{ n: "7" }, { n: 0 }, undefined, null])
      await expect(flock.respond(id, bad)).rejects.toMatchObject({ code: "invalid_output" });
    await flock.respond(id, { n: 7 });
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([7]);
  });

  it("takes one of several answers, and refuses the others and an unknown id", async () => {
    const { flock } = approval({ store: newStore() });
    const { id } = await firstRequest(flock);
    const results = await Promise.allSettled(tasks(5).map((answer) => flock.respond(id, answer)));
    expect(results.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(4).fill("conflict"));
    await expect(flock.respond(id, { n: 9 })).rejects.toMatchObject({ code: "conflict" });
    await expect(flock.respond("unknown", { n: 9 })).rejects.toMatchObject({ code: "not_found" });
    expect(await numbers(flock, Step)).toHaveLength(1);
  });
});

it("describes the answer in a JSON Schema that a validator accepts", async () => {
  const { flock } = approval();
  const { schema } = await firstRequest(flock);
  expect(schema).toMatchObject({
    title: "Step",
    type: "object",
    properties: { n: { type: "number" } },
    required: ["n"],
  });

  flock.agent("planner").consumes(Note).publishes(Done).publishes(Step, { fanOut: 2 }).askHuman();
  await flock.run(Note, { text: "plan" });
  const [request] = await flock.requests({ agent: "planner" });
  const fits = new Ajv({ strict: false }).compile(request.schema);
  const answer = [{ n: 1 }, tasks(2)];
  expect([fits(answer), fits([{ n: 1 }, tasks(1)]), fits({ n: 1 })]).toEqual([true, false, false]);
  expect(await flock.respond(request.id, answer)).toHaveLength(3);
});

it("turns an unanswered request into a dead letter, which retry() asks again", async () => {
  fakeClock();
  const { flock } = approval({}, { timeout: "30d" });
  const { id, askedAt, expiresAt } = await firstRequest(flock);
  await advance(expiresAt - askedAt - 1);
  expect(await flock.requests()).toHaveLength(1);
  await advance(1);
  expect(codes(await settle(flock))).toEqual(["timeout"]);
  await expect(flock.respond(id, { n: 1 })).rejects.toMatchObject({ code: "conflict" });

  await flock.retry(id);
  await flock.runUntilIdle();
  await flock.respond(id, { n: 1 });
  expect(vi.getTimerCount()).toBe(0);
});

it("keeps a request across a restart", async () => {
  const path = newPath();
  const first = approval({ store: sqliteStore(path) }).flock;
  const request = await firstRequest(first);
  await first.close();
  const { flock } = approval({ store: sqliteStore(path) });
  expect(await flock.requests()).toEqual([request]);
  await flock.respond(request.id, { n: 3 });
  await flock.runUntilIdle();
  expect(await numbers(flock, Done)).toEqual([3]);
});

it("shows the person redacted inputs", async () => {
  const { flock } = approval({ contextProvider: Context.redacted({ fields: ["n"] }) });
  expect((await firstRequest(flock)).inputs[0].payload).toEqual({ n: "[REDACTED]" });
});

it("never publishes a cached answer in place of the person's", async () => {
  const { flock, person } = approval();
  person.withUtilities(cache());
  for (const n of [5, 6]) await flock.respond((await firstRequest(flock)).id, { n });
  expect(await numbers(flock, Step)).toEqual([5, 6]);
});

it("asks nobody about an input that a guardrail blocks", async () => {
  const { flock, person } = approval();
  person.withUtilities(guardrail({ input: () => ({ block: "no" }) }));
  await flock.publish(Task, { n: 1 });
  expect([codes(await settle(flock)), await flock.requests()]).toEqual([["guardrail_blocked"], []]);
});

it("leaves the request open when a guardrail blocks the answer", async () => {
  const { flock, person } = approval();
  person.withUtilities(guardrail({ output: () => ({ block: "no" }) }));
  const { id } = await firstRequest(flock);
  await expect(flock.respond(id, { n: 1 })).rejects.toMatchObject({ code: "guardrail_blocked" });
  expect(await flock.requests()).toMatchObject([{ id }]);
});

it("needs an engine to stand in under invoke()", async () => {
  const { flock, person } = approval();
  await expect(flock.invoke(person, { n: 1 })).rejects.toThrow("needs { engine }");
  expect(await flock.invoke(person, { n: 1 }, { engine: { evaluate: () => ({ n: 2 }) } })).toEqual({
    n: 2,
  });
});
