import { type AgentContext, type Flock, WorkflowError } from "flock-agents";
import { expect, test, vi } from "vitest";
import { A, B, combine, durableBoards, MINUTE, Out, outputs, START } from "./lives.js";

const newBoard = durableBoards();
const worker = (flock: Flock) => flock.agent("worker").consumes(A).publishes(Out);
const retrying = (flock: Flock) => new Promise((resolve) => flock.on("run:retrying", resolve));

test("interrupted and queued runs go on in order, under their ids, and commit once", async () => {
  const board = newBoard();
  const runIds: string[] = [];
  let flock = await board.restart();
  worker(flock)
    .maxConcurrency(1)
    .handle((_, ctx) => {
      runIds.push(ctx.runId);
      ctx.memory.agent.append("seen", "lost");
      return new Promise<never>(() => {});
    });
  for (const n of [1, 2, 3]) await flock.publish(A, { n });
  await vi.waitUntil(() => runIds.length === 1);

  flock = await board.restart();
  worker(flock)
    .maxConcurrency(1)
    .handle(async (a, ctx) => {
      runIds.push(ctx.runId);
      expect(await ctx.memory.agent.get("seen")).toBeUndefined();
      return combine([a]);
    });
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1], [2], [3]]);
  expect(runIds[1]).toBe(runIds[0]);
});

test("a retry keeps its count of attempts and its backoff", async () => {
  const board = newBoard();
  const calls: Pick<AgentContext, "runId" | "attempt">[] = [];
  async function restart(minutes: number) {
    const flock = await board.restart(minutes);
    worker(flock)
      .retry({ attempts: 2, backoff: () => "10m" })
      .handle((_, { runId, attempt }) => {
        calls.push({ runId, attempt });
        throw new Error("down");
      });
    return flock;
  }
  let flock = await restart(0);
  await Promise.all([retrying(flock), flock.publish(A, { n: 1 })]);
  flock = await restart(9);
  await flock.start();
  expect([flock.stats().queued, calls.length]).toEqual([1, 1]);

  flock = await restart(10);
  await expect(flock.runUntilIdle()).rejects.toThrow(/down/);
  const [dead] = await flock.deadLetters();
  expect(calls).toEqual([1, 2].map((attempt) => ({ runId: dead?.runId, attempt })));
});

test("a dead letter stays one, whatever its message, until it is retried", async () => {
  const board = newBoard();
  const message = "nul \0 half \ud800";
  let flock = await board.restart();
  worker(flock).handle(() => Promise.reject(new Error(message)));
  await flock.publish(A, { n: 1 });
  await flock.runUntilIdle({ throwOnError: false });
  const letters = await flock.deadLetters();
  expect(letters).toMatchObject([{ error: { message }, inputs: [{ payload: { n: 1 } }] }]);

  flock = await board.restart();
  worker(flock).handle((a) => combine([a]));
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 0, failures: [] });
  expect(await flock.deadLetters()).toEqual(letters);
  expect(await flock.store.getByType(WorkflowError)).toMatchObject([{ message }]);
  await flock.retry(letters[0]?.runId as string);
  await flock.runUntilIdle();
  expect([await outputs(flock), await flock.deadLetters()]).toEqual([[[1]], []]);
});

test("requests to people stay open, and time out by their first deadline", async () => {
  const board = newBoard();
  async function restart(minutes: number) {
    const flock = await board.restart(minutes);
    worker(flock).askHuman({ timeout: "10m" });
    return flock;
  }
  let flock = await restart(0);
  for (const n of [1, 2]) await flock.publish(A, { n });
  await flock.runUntilIdle();
  const asked = await flock.requests();
  expect(asked).toMatchObject([1, 2].map(() => ({ expiresAt: new Date(START + 10 * MINUTE) })));

  flock = await restart(5);
  expect(await flock.requests()).toEqual(asked);
  await flock.respond(asked[0]?.id as string, { ns: [7] });

  flock = await restart(11);
  await expect(flock.runUntilIdle()).rejects.toThrow(/Nobody answered/);
  await expect(flock.respond(asked[0]?.id as string, { ns: [8] })).rejects.toThrow(
    /no longer open/,
  );
  expect([await outputs(flock), await flock.requests()]).toEqual([[[7]], []]);
});

test("agent and workflow memory outlive the process", async () => {
  const board = newBoard();
  const seen: unknown[] = [];
  for (const correlationId of ["one", "two", "one"]) {
    const flock = await board.restart();
    worker(flock).handle(async (_, { memory }) => {
      seen.push([await memory.agent.get("all"), await memory.workflow.get("when")]);
      memory.agent.update<bigint>("all", (count = 0n) => count + 1n);
      memory.workflow.set("when", new Date(START));
    });
    await flock.run(A, { n: 1 }, { correlationId });
  }
  expect(seen).toEqual([
    [undefined, undefined],
    [1n, undefined],
    [2n, new Date(START)],
  ]);
});

test("a restart gives a loop no new laps", async () => {
  const board = newBoard();
  async function restart(stopAt: number) {
    const flock = await board.restart(0, { maxAgentIterations: 5 });
    flock
      .agent("there")
      .consumes(A)
      .publishes(B)
      .handle(({ n }) => ({ n }));
    flock
      .agent("back")
      .consumes(B)
      .publishes(A)
      .handle(({ n }) => (n === stopAt ? new Promise<never>(() => {}) : { n: n + 1 }));
    return flock;
  }
  let flock = await restart(3);
  await flock.publish(A, { n: 1 });
  await flock.runUntil(async () => (await flock.store.count({ type: B })) === 3);
  flock = await restart(Infinity);
  expect((await flock.runUntilIdle({ throwOnError: false })).failures).toMatchObject([
    { error: { code: "circuit_breaker" } },
  ]);
  expect(await flock.store.count({ type: B })).toBe(5);
});

test("an instruction, an idempotency key and a cancellation all hold", async () => {
  const board = newBoard();
  let flock = await board.restart();
  worker(flock).handle(() => new Promise<never>(() => {}));
  flock
    .agent("planner")
    .consumes(B)
    .handle((b, ctx) => ctx.instruct("worker", b));
  const first = await flock.publish(B, { n: 1 }, { idempotencyKey: "k" });
  await flock.cancel((await flock.publish(A, { n: 2 })).correlationId);
  await flock.runUntil(async () => (await flock.store.count({ type: A })) === 2);

  flock = await board.restart();
  worker(flock).handle((a) => combine([a]));
  expect(await flock.publish(B, { n: 9 }, { idempotencyKey: "k" })).toEqual(first);
  await flock.runUntilIdle();
  expect(await outputs(flock)).toEqual([[1]]);
});

test("recovery reads the unfinished work and none of the history", async () => {
  const board = newBoard();
  let flock = await board.restart();
  worker(flock).handle((a) => combine([a]));
  await flock.publishMany(
    A,
    Array.from({ length: 500 }, (_, n) => ({ n })),
  );
  await flock.runUntilIdle();
  flock.pause();
  await flock.publish(A, { n: 500 });

  flock = await board.restart();
  worker(flock).handle((a) => combine([a]));
  const reads = (["artifacts", "runs", "deliveries"] as const).map((name) =>
    vi.spyOn(flock.store.backend, name),
  );
  expect((await flock.runUntilIdle()).runs).toBe(1);
  const rows = await Promise.all(
    reads.flatMap(({ mock }) => mock.results.map(({ value }) => value)),
  );
  expect(rows.flat().length).toBeLessThan(10);
});
