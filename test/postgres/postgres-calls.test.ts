import { AsyncLocalStorage } from "node:async_hooks";
import fc from "fast-check";
import { expect, test } from "vitest";
import { expectIsolated, makeLocals, scenarios } from "../control/isolation.js";
import { A, B, C, D, eventually, latch, same, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const session = new AsyncLocalStorage();
const locals = (origin) => ({ user: `made for ${origin.metadata?.user}` });
const as = (user) => ({ locals: { user }, metadata: { user } });

/** A → B → C. The last handler notes who it runs for. */
const chain = (seen) => (flock, name) => {
  flock.agent("first").consumes(A).publishes(B).handle(same);
  flock
    .agent("second")
    .consumes(B)
    .publishes(C)
    .handle((b, ctx) => {
      seen.push([name, ctx.locals.user, ctx.origin?.payload.n, session.getStore()]);
      return b;
    });
};

test("locals are refused without a locals function, and nothing is published", async () => {
  const flock = await world.started(chain([]));
  for (const call of [
    () => flock.publish(A, { n: 1 }, as("a")),
    () => flock.publishMany(A, [{ n: 1 }], as("a")),
    () => flock.run(A, { n: 1 }, as("a")),
    () => flock.stream(A, { n: 1 }, as("a"))[Symbol.asyncIterator]().next(),
    () => flock.invoke("first", { n: 1 }, { ...as("a"), publishOutputs: true }),
  ])
    await expect(async () => call()).rejects.toThrow(/locals/);
  expect(await flock.store.count()).toBe(0);
});

test.each([
  ["leader", 0],
  ["follower", 1],
])("the %s's own runs get its caller's locals and async context", async (_, index) => {
  const seen = [];
  const flocks = await session.run("start", () => world.pair(chain(seen), { locals }));
  const [caller, name] = [flocks[index], `flock ${index + 1}`];
  flocks[1 - index].pause();
  await session.run("one", () => caller.run(A, { n: 1 }, as("a")));
  await session.run("two", () => caller.publish(A, { n: 2 }, as("b")));
  await caller.runUntilIdle();
  await session.run("three", () => caller.run(A, { n: 3 }, { metadata: { user: "c" } }));
  expect(seen).toEqual([
    [name, "a", 1, "one"],
    [name, "b", 2, undefined],
    [name, "made for c", 3, "three"],
  ]);
});

test("the other flock makes the locals from the origin, in an empty async context", async () => {
  const seen = [];
  const [first, second] = await session.run("start", () => world.pair(chain(seen), { locals }));
  first.pause();
  await session.run("one", () => first.run(A, { n: 1 }, as("a")));
  await session.run("two", () => second.run(A, { n: 2 }, as("b")));
  expect(seen).toEqual([
    ["flock 2", "made for a", 1, undefined],
    ["flock 2", "b", 2, "two"],
  ]);
});

test("a gate that the other flock leads keeps the caller's locals", async () => {
  const seen = [];
  const [first, second] = await world.pair(
    (flock, name) => {
      chain([])(flock, name);
      flock
        .agent("gate")
        .consumes(B, C)
        .handle((_pair, ctx) => void seen.push([ctx.locals.user, ctx.origin?.payload.n]));
    },
    { locals },
  );
  first.pause();
  await second.run(A, { n: 1 }, as("a"));
  await second.publish(A, { n: 2 }, as("b"));
  await second.runUntilIdle();
  expect(seen).toEqual([
    ["a", 1],
    ["b", 2],
  ]);
});

test("what a run in the other flock publishes into its workflow stays in the call", async () => {
  const seen = [];
  const [first] = await world.pair(
    (flock, name) => {
      chain(seen)(flock, name);
      flock
        .agent("publisher")
        .consumes(D)
        .handle(
          async (d, { correlationId }) => void (await flock.publish(A, d, { correlationId })),
        );
    },
    { locals },
  );
  first.pause();
  const results = await Promise.all(
    [1, 2].map((n) => first.run(D, { n }, { correlationId: "chat", ...as(n) })),
  );
  expect(results.map(({ runs }) => runs)).toEqual([3, 3]);
  expect(seen.map(([, user]) => user).sort()).toEqual(["made for 1", "made for 2"]);
});

test("calls in one workflow have their own failures, waits and cancellation across flocks", async () => {
  const stuck = latch();
  const aborted = [];
  const [first] = await world.pair((flock) => {
    flock.agent("person").consumes(B).publishes(C).askHuman();
    flock
      .agent("bot")
      .consumes(A)
      .publishes(B)
      .handle(async ({ n }, { signal }) => {
        if (n === 1) throw new Error("boom");
        if (n > 0) return n === 2 ? { n } : undefined;
        signal.addEventListener("abort", () => aborted.push(n));
        stuck.open();
        return new Promise(() => {});
      });
  });
  first.pause();
  const options = { correlationId: "chat", throwOnError: false };
  const controller = new AbortController();
  const stopped = first.run(A, { n: 0 }, { ...options, signal: controller.signal });
  const results = await Promise.all([1, 2, 3].map((n) => first.run(A, { n }, options)));
  expect(results.map(({ status, waiting }) => [status, waiting.length])).toEqual([
    ["failed", 0],
    ["waiting", 1],
    ["completed", 0],
  ]);
  await stuck.opened;
  controller.abort();
  await expect(stopped).rejects.toMatchObject({ code: "cancelled" });
  await eventually(() => expect(aborted).toEqual([0]));
  expect(await first.requests()).toHaveLength(1);
  expect((await first.status("chat")).runs.cancelled).toBe(1);
});

test("giving up spares what follows a batch that a call in the other flock shares", async () => {
  const [started, finish] = [latch(), latch()];
  const flocks = await world.pair((flock) => {
    flock
      .agent("batch")
      .consumes(A, { batch: { size: 2, timeout: "1h" } })
      .publishes(B)
      .handle(([a]) => a);
    flock
      .agent("slow")
      .consumes(B)
      .publishes(C)
      .handle((b) => started.open() ?? finish.opened.then(() => b));
  });
  const controller = new AbortController();
  const leaving = flocks[0].run(A, { n: 1 }, { correlationId: "chat", signal: controller.signal });
  const staying = flocks[1].run(A, { n: 1 }, { correlationId: "chat" });
  await started.opened;
  controller.abort();
  await expect(leaving).rejects.toMatchObject({ code: "cancelled" });
  finish.open();
  expect((await staying).get(C)).toEqual([{ n: 1 }]);
});

test("retention keeps the origin of a request, and the answer gets locals made anew", async () => {
  const seen = [];
  const [first, second] = await world.pair(
    (flock) => {
      flock.agent("first").consumes(A).publishes(B).handle(same);
      flock.agent("person").consumes(B).publishes(C).askHuman();
      flock
        .agent("last")
        .consumes(C)
        .handle((_c, ctx) => void seen.push([ctx.locals.user, ctx.origin?.payload.n]));
    },
    { locals },
  );
  await first.run(A, { n: 1 }, as("a"));
  expect(await second.store.prune({ keep: 0 })).toBe(0);
  first.resume();
  second.pause();
  await second.respond((await second.requests())[0].id, { n: 1 });
  await first.runUntilIdle();
  expect(seen).toEqual([["made for a", 1]]);
  expect(await second.store.prune({ keep: 0 })).toBe(3);
});

test("a key repeated in the other flock brings no locals, and conflicts with another visibility", async () => {
  const seen = [];
  const [first, second] = await world.pair(chain(seen), { locals });
  first.pause();
  second.pause();
  await first.publish(A, { n: 1 }, { ...as("a"), idempotencyKey: "k" });
  const visibility = { kind: "tenant", tenantId: "acme" };
  await expect(
    second.publish(A, { n: 1 }, { idempotencyKey: "k", visibility }),
  ).rejects.toMatchObject({ code: "conflict" });
  const repeated = second.run(A, { n: 1 }, { ...as("b"), idempotencyKey: "k" });
  second.resume();
  expect((await repeated).get(C)).toEqual([{ n: 1 }]);
  expect(seen.map(([, user]) => user)).toEqual(["made for a"]);
});

test.each([
  ["spares the work that a call of the other flock has joined", true, 1],
  ["cancels keyed work that nobody has joined", false, 0],
])("giving up %s", async (_, isJoined, results) => {
  const [first, second] = await world.pair(chain([]));
  first.pause();
  second.pause();
  const controller = new AbortController();
  const options = { idempotencyKey: "k" };
  const leaving = first.run(A, { n: 1 }, { ...options, signal: controller.signal });
  await eventually(async () => expect(await first.store.count()).toBe(1));
  const joining = isJoined && second.run(A, { n: 1 }, options);
  const marks = () => world.server.sql(`SELECT 1 FROM ${world.schema}.state`);
  await eventually(async () => expect(await marks()).toHaveLength(Number(isJoined)));
  controller.abort();
  await expect(leaving).rejects.toMatchObject({ code: "cancelled" });
  second.resume();
  await joining;
  await second.runUntilIdle();
  expect(await second.store.getByType(C)).toHaveLength(results);
});

test("a call that gives up logs the failed attempt of the other flock", async () => {
  const [first] = await world.pair((flock) => {
    flock
      .agent("chat")
      .consumes(A)
      .retry({ attempts: 2, backoff: () => 3_600_000 })
      .handle(() => Promise.reject(new Error("status 429")));
  });
  first.pause();
  const logs = [];
  first.on("log", ({ message }) => logs.push(message));
  const controller = new AbortController();
  const leaving = first.run(A, { n: 1 }, { signal: controller.signal }).catch(() => {});
  await eventually(async () => expect(await first.runs()).toMatchObject([{ attempts: 1 }]));
  // This makes the caller's flock read the log up to that attempt.
  await first.run(D, { n: 1 });
  controller.abort();
  await leaving;
  await eventually(() => expect(logs).toEqual([expect.stringContaining("status 429")]));
});

test("a damaged payload spoils one request, and fails one run", async () => {
  const [first, second] = await world.pair((flock) => {
    flock.agent("person").consumes(A).publishes(B).askHuman();
  });
  const { artifacts } = await first.run(A, { n: 1 });
  await first.run(A, { n: 2 });
  await world.server.sql(`UPDATE ${world.schema}.artifacts SET payload = '{"n' WHERE id = $1`, [
    artifacts[0].id,
  ]);
  expect((await second.requests()).map(({ inputs }) => inputs)).toMatchObject([
    [{ payload: undefined, unreadable: expect.stringContaining("damaged") }],
    [{ payload: { n: 2 } }],
  ]);
  second.agent("late").consumes(A).publishes(C).handle(same);
  await second.replay({ type: A }, { agents: ["late"] });
  const { failures } = await second.runUntilIdle({ throwOnError: false });
  expect(failures).toMatchObject([{ error: { code: "store_format" } }]);
  expect(await first.store.getByType(C)).toEqual([{ n: 2 }]);
});

test("nothing of one call reaches another, whichever flock runs its work", async () => {
  let boards = 0;
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const options = {
      locals: makeLocals,
      concurrency: 3,
      postgres: { schema: `isolated_${boards++}` },
    };
    const flocks = [world.flock(undefined, options), world.flock(undefined, options)];
    await expectIsolated(scenario, flocks, world.logged);
    await Promise.all(flocks.map((flock) => flock.close()));
  });
  await fc.assert(property, { seed: 13, numRuns: 4, endOnFailure: true });
}, 120_000);
