import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { A, B, C, eventually, latch, range, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();

test("a retry may fall to the other flock, with the same run id and after its backoff", async () => {
  const attempts: { name: string; runId: string; attempt: number; at: number }[] = [];
  const [first, second] = await world.pair((flock, name) => {
    flock
      .agent("flaky")
      .consumes(A)
      .publishes(B)
      .retry({ attempts: 2, backoff: "100ms" })
      .handle((a, { runId, attempt }) => {
        attempts.push({ name, runId, attempt, at: Date.now() });
        if (attempt === 2) return a;
        first.pause();
        second.resume();
        throw new Error("not yet");
      });
  });
  second.pause();
  expect((await first.run(A, { n: 1 })).get(B)).toEqual([{ n: 1 }]);
  const [one, two] = attempts;
  expect(attempts).toMatchObject([
    { name: "flock 1", attempt: 1 },
    { name: "flock 2", attempt: 2, runId: one?.runId },
  ]);
  expect(Number(two?.at) - Number(one?.at)).toBeGreaterThanOrEqual(100);
});

test("a failure in one flock rejects run() in the other, which can retry the dead letter", async () => {
  let broken = true;
  const [, second] = await world.pair((flock) => {
    flock
      .agent("fragile")
      .consumes(A)
      .publishes(B)
      .handle((a) => {
        if (broken) throw new RangeError("out of \0 range");
        return a;
      });
  });
  second.pause();
  await expect(second.run(A, { n: 1 })).rejects.toMatchObject({
    cause: { name: "RangeError", message: "out of \0 range" },
  });
  const [letter] = await second.deadLetters();
  expect((await second.status(`${letter?.correlationId}`)).status).toBe("failed");
  await second.runUntilIdle({ throwOnError: false });
  broken = false;
  await second.retry(`${letter?.runId}`);
  await second.runUntilIdle();
  expect([await second.store.getByType(B), await second.deadLetters()]).toEqual([[{ n: 1 }], []]);
});

test("cancel aborts a run in the other flock and empties its gate", async () => {
  const [began, aborted] = [latch(), latch()];
  const [first, second] = await world.pair((flock) => {
    flock
      .agent("gate")
      .consumes(A, C)
      .publishes(B)
      .handle(([a]) => a);
    flock
      .agent("slow")
      .consumes(A)
      .publishes(B)
      .handle(async (a, { signal }) => {
        signal.addEventListener("abort", aborted.open);
        began.open();
        await aborted.opened;
        return a;
      });
  });
  second.pause();
  const { correlationId } = await first.publish(A, { n: 1 });
  await began.opened;
  expect((await second.status(correlationId)).status).toBe("running");
  expect(await second.cancel(correlationId)).toBe(2);
  await aborted.opened;
  await second.publish(C, { n: 2 });
  expect((await first.runUntilIdle()).waiting).toMatchObject([{ has: ["C"] }]);
  expect((await first.status(correlationId)).status).toBe("cancelled");
  expect(await first.store.getByType(B)).toEqual([]);
});

test("run() ends as waiting when a cancellation takes its partner out of a timed batch", async () => {
  const [first, second] = await world.pair((flock) =>
    flock
      .agent("pairs")
      .consumes(A, B, { batch: { size: 9, timeout: "1h" } })
      .handle(() => {}),
  );
  const partner = await first.publish(A, { n: 1 });
  const result = second.run(B, { n: 2 });
  await eventually(async () => expect(await second.waiting()).toMatchObject([{ kind: "batch" }]));
  await second.runUntilIdle();
  await first.cancel(partner.correlationId);
  expect(await result).toMatchObject({
    status: "waiting",
    waiting: [{ kind: "gate", has: ["B"] }],
  });
});

test("of two answers to one request, from two flocks, one counts", async () => {
  const flocks = await world.pair((flock) =>
    flock.agent("person").consumes(A).publishes(B).askHuman(),
  );
  expect((await flocks[0].run(A, { n: 1 })).status).toBe("waiting");
  const [request] = await flocks[1].requests();
  const answers = await Promise.allSettled(
    flocks.map((flock, n) => flock.respond(`${request?.id}`, { n })),
  );
  const winner = answers.findIndex(({ status }) => status === "fulfilled");
  expect(answers[1 - winner]).toMatchObject({ reason: { code: "conflict" } });
  expect(await flocks[0].store.getByType(B)).toEqual([{ n: winner }]);
});

test("a request times out under the leader that took it over", async () => {
  const [first, second] = await world.pair((flock) =>
    flock.agent("person").consumes(A).publishes(B).askHuman({ timeout: "700ms" }),
  );
  await first.run(A, { n: 1 }, { throwOnError: false });
  await first.close();
  await eventually(async () =>
    expect(await second.deadLetters()).toMatchObject([{ error: { code: "timeout" } }]),
  );
});

test("memory loses no update between flocks", async () => {
  let total: unknown;
  const [first] = await world.pair(
    (flock) => {
      flock
        .agent("counter")
        .consumes(A)
        .consumes(B)
        .handle(async ({ n }, { memory }) => {
          if (n < 0) total = await memory.agent.get("count");
          else memory.agent.update<number>("count", (count = 0) => count + 1);
        });
    },
    { concurrency: 4 },
  );
  await first.publishMany(A, range(80));
  await first.runUntilIdle();
  await first.run(B, { n: -1 });
  expect(total).toBe(80);
});

test("the breaker counts a loop's laps across flocks", async () => {
  const workers = new Set<string>();
  const flocks = await world.pair(
    (flock, name) => {
      flock
        .agent("loop")
        .consumes(A)
        .publishes(A)
        .preventSelfTrigger(false)
        .handle(({ n }) => {
          workers.add(name);
          for (const each of flocks) each[each === flock ? "pause" : "resume"]();
          return { n: n + 1 };
        });
    },
    { maxAgentIterations: 6 },
  );
  await expect(flocks[0].run(A, { n: 0 })).rejects.toMatchObject({
    cause: { code: "circuit_breaker" },
  });
  expect([await flocks[0].store.getByType(A), workers.size]).toEqual([range(7), 2]);
});

test("maxConcurrency holds for the cluster, and with 1 keeps the order through a retry", async () => {
  const order: number[] = [];
  let [active, most] = [0, 0];
  const [first] = await world.pair((flock) => {
    flock
      .agent("single")
      .consumes(A)
      .maxConcurrency(1)
      .retry({ attempts: 2, backoff: "50ms" })
      .handle(({ n }, { attempt }) => {
        if (n === 3 && attempt === 1) throw new Error("once");
        order.push(n);
      });
    flock
      .agent("few")
      .consumes(A)
      .maxConcurrency(3)
      .handle(async () => {
        most = Math.max(most, ++active);
        await sleep(20);
        active--;
      });
  });
  await first.publishMany(A, range(20));
  await first.runUntilIdle();
  expect([order, most]).toEqual([range(20).map(({ n }) => n), 3]);
});

test("each firing of a timer happens once, also when its leader leaves or was never started", async () => {
  const declare: Parameters<typeof world.pair>[0] = (flock) =>
    flock
      .agent("clock")
      .schedule({ every: "60ms", maxRepeats: 12 })
      .publishes(B)
      .handle((_, { trigger }) => ({ n: trigger.type === "timer" ? trigger.iteration : -1 }));
  await world.flock(declare).runUntilIdle();
  const [first, second] = await world.pair(declare);
  await eventually(async () => expect(await second.store.count()).toBeGreaterThan(1));
  await first.close();
  await eventually(async () => expect(await second.store.count()).toBeGreaterThan(11));
  await second.runUntilIdle();
  expect(await second.store.getByType(B)).toEqual(range(12));
});
