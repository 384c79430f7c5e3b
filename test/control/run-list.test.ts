import { describe, expect, test } from "vitest";
import { Done, fail, never, STORES, Step, settle, setup, Task, until } from "./setup.js";

describe.each(STORES)("runs() on %s", (_, newStore) => {
  async function board() {
    const { flock } = setup({ store: newStore() });
    flock.agent("person").consumes(Step).publishes(Done).askHuman();
    flock
      .agent("worker")
      .consumes(Task)
      .publishes(Done)
      .maxConcurrency(1)
      .handle(({ n }) => (n === 0 ? { n } : n === 1 ? fail() : never()));
    await flock.publish(Step, { n: 0 });
    await flock.publishMany(Task, [{ n: 0 }, { n: 1 }]);
    await settle(flock);
    for (const n of [2, 3, 4]) await flock.publish(Task, { n }, { correlationId: `w${n}` });
    await until(() => flock.stats().running === 1);
    return flock;
  }

  test("lists runs of every status", async () => {
    const flock = await board();
    const runs = await flock.runs();
    expect(runs.map(({ status }) => status).sort()).toEqual([
      "completed",
      "failed",
      "queued",
      "queued",
      "running",
      "waiting",
    ]);
    const [done] = await flock.store.query({ type: Done });
    expect(runs.find(({ status }) => status === "completed")).toMatchObject({
      agent: "worker",
      attempts: 1,
      inputIds: done.parents,
      outputIds: [done.id],
      endedAt: done.createdAt,
    });
    expect(runs.find(({ status }) => status === "failed").error.message).toBe("boom");
  });

  test("filters before it applies the limit", async () => {
    const flock = await board();
    const workflows = async (filter) => (await flock.runs(filter)).map((run) => run.correlationId);
    expect(await workflows({ status: "running" })).toEqual(["w2"]);
    expect(await workflows({ status: "queued", limit: 1 })).toEqual(["w3"]);
    expect(await workflows({ status: ["queued", "running"] })).toEqual(["w2", "w3", "w4"]);
    expect(await workflows({ correlationId: "w4" })).toEqual(["w4"]);
    expect(await workflows({ status: "running", agent: "person" })).toEqual([]);
    expect(await workflows({ limit: 0 })).toEqual([]);
  });
});

test("runs() refuses a status that does not exist, and a negative limit", async () => {
  const { flock } = setup();
  await expect(flock.runs({ status: "runing" })).rejects.toThrow('Did you mean "running"?');
  await expect(flock.runs({ limit: -1 })).rejects.toThrow("limit must be a whole number");
});
