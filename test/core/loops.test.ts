import { CircuitBreakerError, WorkflowError } from "flock-agents";
import { describe, expect, test } from "vitest";
import { A, B, C, fail, items, newFlock, record, rejection } from "./fixtures.js";
import { play } from "./play.js";

const next = ({ n }) => ({ n: n + 1 });

describe("self-triggering", () => {
  test("is off by default, and hides nothing from others", async () => {
    const flock = newFlock();
    flock.agent("editor").consumes(A).publishes(A).handle(next);
    const seen = record(flock.agent("reader").consumes(A));
    expect((await flock.run(A, { n: 0 })).get(A)).toEqual(items(2));
    expect(seen).toHaveLength(2);
  });

  test("can be allowed", async () => {
    const flock = newFlock();
    flock
      .agent("editor")
      .consumes(A, { where: ({ n }) => n < 4 })
      .publishes(A)
      .preventSelfTrigger(false)
      .handle(next);
    expect((await flock.run(A, { n: 0 })).get(A)).toEqual(items(5));
  });
});

describe("the circuit breaker", () => {
  function looping(options) {
    const flock = newFlock(options);
    flock.agent("ping").consumes(A).publishes(B).handle(next);
    flock
      .agent("pong")
      .consumes(B)
      .publishes(A)
      .handle((b) => b);
    return flock;
  }

  test("stops a loop after 1,000 runs of an agent, as a failure", async () => {
    const flock = looping();
    const { cause } = await rejection(flock.run(A, { n: 0 }));
    expect(cause).toBeInstanceOf(CircuitBreakerError);
    expect(cause.message).toMatch(/"ping".*maxAgentIterations/);
    expect(await flock.store.count({ type: B })).toBe(1000);
    expect(await flock.store.getByType(WorkflowError)).toMatchObject([{ code: "circuit_breaker" }]);
  });

  test("counts each workflow by itself", async () => {
    const flock = looping({ maxAgentIterations: 3 });
    await flock.publishMany(A, items(10));
    expect((await flock.runUntilIdle({ throwOnError: false })).failures).toHaveLength(10);
    expect(await flock.store.count({ type: B })).toBe(30);
  });

  test("is exact for a loop that doubles", async () => {
    const flock = newFlock({ maxAgentIterations: 50 });
    flock
      .agent("split")
      .consumes(A)
      .publishes(A, { fanOut: 2 })
      .preventSelfTrigger(false)
      .handle(async (a) => [a, a]);
    const result = await flock.run(A, { n: 0 }, { throwOnError: false });
    expect(result.get(A)).toHaveLength(101);
  });

  test("stops a loop that runs through a gate and a batch", async () => {
    const flock = newFlock({ maxAgentIterations: 5 });
    flock
      .agent("split")
      .consumes(A, { batch: { size: 1 } })
      .publishes(B, C)
      .handle(([a]) => [a, a]);
    flock
      .agent("merge")
      .consumes(B, C)
      .publishes(A)
      .handle(([b]) => b);
    await expect(flock.run(A, { n: 0 })).rejects.toMatchObject({
      cause: { code: "circuit_breaker" },
    });
    expect(await flock.store.count({ type: B })).toBe(5);
  });

  test("leaves bulk work in one workflow alone, beside and below a loop", async () => {
    const flock = newFlock({ maxAgentIterations: 3 });
    flock
      .agent("again")
      .consumes(A, { where: ({ n }) => n < 1 })
      .publishes(A)
      .preventSelfTrigger(false)
      .handle(next);
    flock
      .agent("spread")
      .consumes(A)
      .publishes(B, { fanOut: 600 })
      .handle(() => items(600));
    flock
      .agent("each")
      .consumes(B)
      .publishes(C)
      .handle((b) => b);
    flock
      .agent("polish")
      .consumes(C)
      .publishes(C)
      .handle((c) => c);
    expect((await flock.run(A, { n: 0 })).get(C)).toHaveLength(2400);
  });
});

describe("a failed run", () => {
  test("publishes a WorkflowError below its inputs, and becomes a dead letter", async () => {
    const flock = newFlock();
    flock
      .agent("faulty")
      .consumes(A, B)
      .handle(() => Promise.reject(new RangeError("too far")));
    const alerts = record(flock.agent("pager").consumes(WorkflowError));
    const [a, b] = await play(flock, "A1 B2");
    const {
      failures: [{ runId }],
    } = await flock.runUntilIdle({ throwOnError: false });
    expect(alerts).toMatchObject([
      { agent: "faulty", runId, name: "RangeError", message: "too far", attempts: 1 },
    ]);
    expect(await flock.store.query({ type: WorkflowError })).toMatchObject([
      { parents: [a.id, b.id], correlationId: b.correlationId },
    ]);
    expect(await flock.deadLetters()).toMatchObject([{ runId, agent: "faulty", inputs: [a, b] }]);
  });

  test("on a WorkflowError publishes no further one", async () => {
    const flock = newFlock();
    flock
      .agent("faulty")
      .consumes(A)
      .handle(() => fail());
    for (const name of ["pager", "mailer"])
      flock
        .agent(name)
        .consumes(WorkflowError)
        .handle(() => fail());
    const result = await flock.run(A, { n: 1 }, { throwOnError: false });
    expect([result.failures.length, result.get(WorkflowError).length]).toEqual([3, 1]);
  });

  test("that an agent answers with the same input ends at the breaker", async () => {
    const flock = newFlock({ maxAgentIterations: 5 });
    flock
      .agent("faulty")
      .consumes(A)
      .handle(() => fail());
    flock
      .agent("stubborn")
      .consumes(WorkflowError)
      .publishes(A)
      .handle(() => ({ n: 1 }));
    const { failures } = await flock.run(A, { n: 1 }, { throwOnError: false });
    expect(failures.at(-1).error).toBeInstanceOf(CircuitBreakerError);
  });

  test("in bulk reaches an error handler every time", async () => {
    const flock = newFlock({ maxAgentIterations: 3 });
    flock
      .agent("faulty")
      .consumes(A)
      .handle(() => fail());
    const alerts = record(flock.agent("pager").consumes(WorkflowError));
    await flock.publishMany(A, items(20), { correlationId: "import" });
    await flock.runUntilIdle({ throwOnError: false });
    expect(alerts).toHaveLength(20);
  });
});
