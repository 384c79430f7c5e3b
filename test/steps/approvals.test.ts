import { sqliteStore } from "flock-agents/sqlite";
import { callTool, cassette, scriptedModel } from "flock-agents/testing";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import {
  Done,
  delay,
  heard,
  latch,
  Note,
  newPath,
  numbers,
  STORES,
  setup,
  Task,
  until,
} from "../control/setup.js";
import { answer, refundTool, stateKeys } from "./setup.js";

const pay = (cents) => callTool("refund", { cents });

function support(turns, options = {}, toolOptions = {}) {
  const { flock } = setup(options);
  const { refund, paid } = refundTool(toolOptions);
  const model = scriptedModel([...turns, { n: 1 }]);
  const agent = flock
    .agent("support")
    .consumes(Task)
    .publishes(Done)
    .withTools(refund)
    .withEngine(model);
  return { flock, agent, paid, model };
}

describe.each(STORES)("on %s", (_name, newStore) => {
  test("a call waits for approval without holding a slot", async () => {
    const { flock, paid } = support([pay(5), pay(500)], { store: newStore(), concurrency: 1 });
    flock
      .agent("other")
      .consumes(Note)
      .handle(() => {});
    const [waiting, completed] = [heard(flock, "run:waiting"), heard(flock, "run:completed")];
    const result = await flock.run(Task, { n: 1 });
    expect(result).toMatchObject({ status: "waiting", waiting: [{ kind: "human" }] });
    expect((await flock.run(Note, { text: "" })).status).toBe("completed");
    const [request] = await flock.requests();
    expect(request).toMatchObject({
      kind: "approval",
      agent: "support",
      tool: { name: "refund", input: { cents: 500 } },
      inputs: [{ payload: { n: 1 } }],
      schema: { required: ["approved"], properties: { input: { required: ["cents"] } } },
    });
    expect(waiting).toMatchObject([{ runId: request.runId, requestIds: [request.id] }]);
    expect(paid).toEqual([5]);

    await answer(flock, { approved: true });
    expect(paid).toEqual([5, 500]);
    expect(completed.at(-1)).toMatchObject({ agent: "support", attempt: 1 });
    expect(await stateKeys(flock)).toEqual([]);
  });

  test("a repeated click never approves the next call", async () => {
    const { flock, paid } = support([pay(500), pay(500)], { store: newStore() });
    await flock.run(Task, { n: 1 });
    const [{ id, runId }] = await flock.requests();
    const clicks = await Promise.allSettled(
      [1, 2].map(() => flock.respond(id, { approved: true })),
    );
    expect(clicks.map(({ status }) => status).toSorted()).toEqual(["fulfilled", "rejected"]);
    await flock.runUntilIdle();
    await expect(flock.respond(id, { approved: true })).rejects.toMatchObject({ code: "conflict" });
    await expect(flock.respond(runId, { n: 1 })).rejects.toMatchObject({ code: "not_found" });
    expect(paid).toEqual([500]);
    expect(await flock.requests()).toHaveLength(1);
  });

  test("calls of one reply each wait, and those without approval go ahead", async () => {
    const { flock, paid, model } = support([[pay(200), pay(5), pay(300), pay(400)]], {
      store: newStore(),
    });
    await flock.run(Task, { n: 1 });
    const [first, second, third] = await flock.requests();
    expect(paid).toEqual([5]);
    flock.pause();
    await flock.respond(second.id, { approved: true, input: { cents: 30 } });
    expect((await flock.requests()).map(({ id }) => id)).toEqual([first.id, third.id]);
    await flock.respond(first.id, { approved: false, reason: "Too much." });
    flock.resume();
    await flock.runUntilIdle();
    expect(paid).toEqual([5, 30]);
    await answer(flock, { approved: true });
    expect(paid).toEqual([5, 30, 400]);
    expect(model.results.filter(({ failed }) => failed)).toMatchObject([
      { text: expect.stringContaining("Too much.") },
    ]);
    expect(await numbers(flock, Done)).toEqual([1]);
    expect(await stateKeys(flock)).toEqual([]);
  });

  test("an answer that comes while the run is under way is not slept on", async () => {
    const { open, opened } = latch();
    const paid = [];
    const execute = ({ cents }) => paid.push(cents) && opened;
    const { flock } = support([[pay(200), pay(300)]], { store: newStore() }, { execute });
    await flock.run(Task, { n: 1 });
    const [first, second] = await flock.requests();
    await flock.respond(first.id, { approved: true });
    await until(() => paid.length === 1);
    await flock.respond(second.id, { approved: true });
    open("ok");
    await flock.runUntilIdle();
    expect(paid).toEqual([200, 300]);
    expect(await numbers(flock, Done)).toEqual([1]);
  });

  test("cancelling closes the request and removes the steps", async () => {
    const { flock, paid } = support([pay(500)], { store: newStore() });
    const { correlationId } = await flock.run(Task, { n: 1 });
    const [{ id }] = await flock.requests({ correlationId });
    await flock.cancel(correlationId);
    await expect(flock.respond(id, { approved: true })).rejects.toMatchObject({ code: "conflict" });
    expect([await flock.requests(), await stateKeys(flock), paid]).toEqual([[], [], []]);
  });
});

test("a bad answer leaves the request open", async () => {
  const { flock, paid } = support([pay(500)]);
  await flock.run(Task, { n: 1 });
  const [{ id }] = await flock.requests();
  for (const bad of [
    undefined,
    true,
    { approved: "yes" },
    { approved: true, inptu: {} },
    { approved: true, input: { cents: "5" } },
  ])
    await expect(flock.respond(id, bad)).rejects.toMatchObject({ code: "invalid_output" });
  await answer(flock, { approved: true });
  expect(paid).toEqual([500]);
});

test("exactly the input that was shown is executed, though parsing it again would give another", async () => {
  let serial = 0;
  const execute = vi.fn();
  const input = z.object({ cents: z.number(), serial: z.number().default(() => ++serial) });
  const needsApproval = vi.fn(() => true);
  const { flock } = support([pay(500)], {}, { input, execute, needsApproval });
  await flock.run(Task, { n: 1 });
  const [{ tool }] = await flock.requests();
  await answer(flock, { approved: true });
  expect(execute.mock.calls.map(([given]) => given)).toEqual([tool.input]);
  expect(needsApproval).toHaveBeenCalledOnce();
});

test("a needsApproval that throws lets nothing through", async () => {
  const needsApproval = () => Promise.reject(new Error("No policy."));
  const { flock, paid, model } = support([pay(500)], {}, { needsApproval });
  await flock.run(Task, { n: 1 });
  expect([paid, model.results]).toEqual([
    [],
    [{ tool: "refund", text: "No policy.", failed: true }],
  ]);
});

test("a request outlives a restart and an export, and locals are made again", async () => {
  const path = newPath();
  const first = support([pay(5), pay(500)], { store: sqliteStore(path) });
  await first.flock.run(Task, { n: 1 }, { locals: { user: "caller" } });
  const file = newPath();
  await first.flock.store.exportJsonl(file);
  await first.flock.close();
  const store = sqliteStore(newPath());
  await store.importJsonl(file);
  for (const each of [sqliteStore(path), store]) {
    const execute = vi.fn((_input, { locals }) => locals.user);
    const { flock, model } = support(
      [pay(5), pay(500)],
      { store: each, locals: () => ({ user: "made" }) },
      { execute },
    );
    await answer(flock, { approved: true });
    expect(model.results).toEqual([{ tool: "refund", text: "made", failed: false }]);
    expect(await numbers(flock, Done)).toEqual([1]);
  }
});

test("an engine of the user's own can neither bypass approval nor catch being parked", async () => {
  const { flock, agent, paid } = support([]);
  const caught = [];
  agent.withEngine({
    async evaluate({ tools: [refund], signal }) {
      for (const cents of [5, 500, 600]) {
        try {
          await refund.execute({ cents }, { agent: "support", signal });
        } catch (error) {
          caught.push(error.code);
        }
      }
      return { n: 1 };
    },
  });
  await flock.run(Task, { n: 1 });
  await delay(5);
  expect([paid, caught]).toEqual([[5], []]);
  await answer(flock, { approved: true });
  await answer(flock, { approved: false });
  expect([paid, caught]).toEqual([[5, 500], ["approval_refused"]]);
});

test("under invoke, a call that needs approval fails the run", async () => {
  const { flock, agent, paid } = support([pay(500)]);
  await expect(flock.invoke(agent, { n: 1 })).rejects.toThrow(/"refund" needs approval.*run\(\)/);
  expect(paid).toEqual([]);
});

test("a cassette records a run that was parked", async () => {
  const { flock, agent, model } = support([pay(500)]);
  agent.withEngine(cassette(newPath(), model));
  await flock.run(Task, { n: 1 });
  await answer(flock, { approved: true });
  expect(await numbers(flock, Done)).toEqual([1]);
});
