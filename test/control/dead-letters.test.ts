import { Visibility, WorkflowError } from "flock-agents";
import { describe, expect, it } from "vitest";
import { Done, fail, numbers, STORES, settle, setup, Task, tasks } from "./setup.js";

describe.each(STORES)("on %s", (_, newStore) => {
  async function broken(count = 1, options = {}) {
    const { flock } = setup({ store: newStore() });
    const state = { broken: true, runIds: [] };
    flock
      .agent("worker")
      .consumes(Task)
      .publishes(Done)
      .retry({ attempts: 2, backoff: 0 })
      .handle((task, { runId }) => (state.runIds.push(runId) && state.broken ? fail() : task));
    await flock.publishMany(Task, tasks(count), options);
    await settle(flock);
    return { flock, state, letters: await flock.deadLetters() };
  }

  it("keeps a failed run with its inputs and error, and publishes one WorkflowError", async () => {
    const visibility = Visibility.private(["worker"]);
    const { flock, state, letters } = await broken(1, { visibility });
    const [runId] = state.runIds;
    expect(letters).toMatchObject([
      {
        runId,
        agent: "worker",
        attempts: 2,
        inputs: [{ payload: { n: 0 } }],
        error: { message: "boom" },
        failedAt: expect.any(Date),
      },
    ]);
    expect(await flock.store.query({ type: WorkflowError })).toMatchObject([
      { payload: { runId }, visibility },
    ]);
  });

  it("filters by agent, workflow and count", async () => {
    const { flock, letters } = await broken(3);
    expect(await flock.deadLetters({ limit: 2 })).toEqual(letters.slice(0, 2));
    expect(await flock.deadLetters({ correlationId: letters[2].correlationId })).toEqual([
      letters[2],
    ]);
    expect(await flock.deadLetters({ agent: "other" })).toEqual([]);
  });

  it("runs it again under its id, once however often it is asked", async () => {
    const {
      flock,
      state,
      letters: [{ runId, correlationId }],
    } = await broken();
    state.broken = false;
    const results = await Promise.allSettled([flock.retry(runId), flock.retry(runId)]);
    await flock.runUntilIdle();
    expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, "not_found"]);
    expect(state.runIds).toEqual([runId, runId, runId]);
    expect([await numbers(flock, Done), await flock.deadLetters()]).toEqual([[0], []]);
    expect((await flock.status(correlationId)).status).toBe("completed");
  });

  it("gives it all its attempts again, and lists it again if they fail", async () => {
    const { flock, state, letters } = await broken();
    await flock.retry(letters[0].runId);
    await settle(flock);
    expect(state.runIds).toHaveLength(4);
    expect(await flock.deadLetters()).toMatchObject([{ runId: letters[0].runId }]);
  });

  it("dismisses one for good", async () => {
    const { flock, letters } = await broken();
    await flock.dismiss(letters[0].runId);
    expect(await flock.deadLetters()).toEqual([]);
    await expect(flock.retry(letters[0].runId)).rejects.toMatchObject({ code: "not_found" });
  });

  it("keeps one whose agent is gone until that is declared again", async () => {
    const { flock, letters } = await broken();
    await flock.removeAgent("worker");
    await expect(flock.retry(letters[0].runId)).rejects.toThrow("is not declared");
    flock
      .agent("worker")
      .consumes(Task)
      .publishes(Done)
      .handle(() => ({ n: 5 }));
    await flock.retry(letters[0].runId);
    await flock.runUntilIdle();
    expect(await numbers(flock, Done)).toEqual([5]);
  });
});
