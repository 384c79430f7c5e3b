import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";
import type { Flock } from "flock-agents";
import { expect, onTestFinished, test } from "vitest";
import { A, B, C, eventually, latch, same, usePostgres } from "./postgres-flocks.js";
import { startRelay } from "./postgres-relay.js";
import { PASSWORD } from "./postgres-server.js";

const world = usePostgres();
const echo = (flock: Flock) => flock.agent("echo").consumes(A).publishes(B).handle(same);
const MARKED = { tags: ["marked"] };

async function behindRelay(takeOverAfter?: "1s") {
  const relay = await startRelay(world.server);
  onTestFinished(relay.close);
  const postgres = { connectionString: relay.connectionString, takeOverAfter };
  const flock = await world.started(echo, { postgres });
  // A first commit takes the slow way, as one with an idempotency key always does.
  await flock.publish(C, { n: 0 });
  return { relay, flock };
}

async function expectOnce(flock: Flock) {
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 1, published: 3 });
  expect(await flock.store.query()).toMatchObject([{ type: "C" }, { type: "A" }, { type: "B" }]);
}

test("a commit that never reached the server is written once", async () => {
  const { relay, flock } = await behindRelay();
  relay.cutAt("marked", (_, { client }) => client.destroy());
  await flock.publish(A, { n: 1 }, MARKED);
  await expectOnce(flock);
});

test.each([undefined, "key"])(
  "a commit whose answer was lost is written once (idempotency key: %s)",
  async (idempotencyKey) => {
    const { relay, flock } = await behindRelay();
    relay.cutAt("marked", (request, { client, server }) =>
      server.once("data", () => client.destroy()).write(request),
    );
    expect((await flock.publish(A, { n: 1 }, { ...MARKED, idempotencyKey })).seq).toBe(2);
    await expectOnce(flock);
  },
);

test("a commit that reaches the server after its repetition is written once", async () => {
  const { relay, flock } = await behindRelay();
  let deliver = async () => {};
  relay.cutAt("marked", (request, { client, server }) => {
    client.destroy();
    deliver = async () => void (await once(server.end(request), "close"));
  });
  await flock.publish(A, { n: 1 }, MARKED);
  await deliver();
  await expectOnce(flock);
});

test("a job whose hand-over was cut off is run all the same", async () => {
  const { relay, flock } = await behindRelay("1s");
  relay.cutAt("ON CONFLICT (run)", (request, { client, server }) =>
    server.once("data", () => client.destroy()).write(request),
  );
  // A paused flock leaves the run to the queue.
  flock.pause();
  await flock.publish(A, { n: 1 });
  flock.resume();
  await expectOnce(flock);
});

test("a process that stalls in the middle of a commit holds the others up only for a while", async () => {
  const { relay, flock: stalled } = await behindRelay("1s");
  const other = await world.started(echo, { postgres: { takeOverAfter: "1s" } });
  const halfSent = latch();
  relay.cutAt("marked", (request, { client, server }) => {
    server
      .on("close", () => client.destroy())
      .write(request.subarray(0, request.indexOf("marked")), () => halfSent.open());
  });
  const late = stalled.publish(A, { n: 1 }, MARKED);
  await halfSent.opened;
  expect((await other.run(A, { n: 2 })).get(B)).toEqual([{ n: 2 }]);
  await late;
  expect(await other.store.count({ type: A })).toBe(2);
});

test("with no notification at all, polling does the work", async () => {
  const worker = await world.started(echo, { postgres: { takeOverAfter: "2s" } });
  const relay = await startRelay(world.server);
  onTestFinished(relay.close);
  // The listener is told that it listens, and hears nothing more.
  relay.cutAt("LISTEN", (request, { client, server }) =>
    server.once("data", (answer) => client.write(answer)).write(request),
  );
  const postgres = { connectionString: relay.connectionString, takeOverAfter: "2s" } as const;
  const deaf = await world.started(echo, { postgres });
  worker.pause();
  expect((await worker.run(A, { n: 1 })).get(B)).toEqual([{ n: 1 }]);
  await deaf.close();
});

test("a leader that is behind the log lets no join expire whose partner came in time", async () => {
  const join = (flock: Flock) =>
    flock
      .agent("join")
      .consumes(A, B, { join: { within: "1s" } })
      .publishes(C)
      .handle(([a]) => a);
  const relay = await startRelay(world.server);
  onTestFinished(relay.close);
  const leader = await world.started(join, {
    postgres: { connectionString: relay.connectionString },
  });
  const other = await world.started(join);
  await leader.run(A, { n: 1 });
  const resume = relay.holdAnswers();
  const partner = await other.publish(B, { n: 1 });
  await sleep(1100);
  resume();
  await leader.runUntilIdle();
  const [first] = await leader.store.query();
  const inTime = partner.createdAt.getTime() - Number(first?.createdAt) < 1000;
  expect(await leader.store.count({ type: C })).toBe(inTime ? 1 : 0);
  await leader.close();
});

test("through a restart a run's result waits, a patient publish succeeds, and an impatient one says why not", async () => {
  const [began, down] = [latch(), latch()];
  let runs = 0;
  const impatient = await world.started(
    (flock) =>
      flock
        .agent("slow")
        .consumes(A)
        .publishes(B)
        .handle(async (a) => {
          runs++;
          began.open();
          await down.opened;
          return a;
        }),
    { postgres: { reconnectFor: "50ms" } },
  );
  const patient = await world.started();
  await impatient.publish(A, { n: 1 });
  await began.opened;
  let published: Promise<unknown> | undefined;
  await world.server.restart(async () => {
    down.open();
    published = patient.publish(B, { n: 2 });
    await expect(impatient.publish(B, { n: 3 })).rejects.toMatchObject({ code: "store_failed" });
    await eventually(() => expect(inspect(world.logged)).toContain("ECONNREFUSED"));
  });
  await published;
  await patient.runUntilIdle();
  expect(new Set(await patient.store.getByType(B))).toEqual(new Set([{ n: 1 }, { n: 2 }]));
  expect(runs).toBe(1);
  expect(inspect(world.logged, { depth: null })).not.toContain(PASSWORD);
});

test("a flock closes while the server is away", async () => {
  const { relay, flock } = await behindRelay();
  relay.close();
  const waiting = flock.publish(A, { n: 1 }).catch((error) => error.code);
  await flock.close({ grace: "50ms" });
  expect(await waiting).toBe("store_failed");
});

test("the log is trimmed, and a leader that has missed some of it loads its gates afresh", async () => {
  const gate = (flock: Flock) =>
    flock
      .agent("gate")
      .consumes(A, A)
      .publishes(B)
      .handle(([a]) => a);
  const postgres = { takeOverAfter: "2s" } as const;
  const { schema, server } = world;
  const leader = await world.started(gate, { postgres });
  await leader.publish(A, { n: 1 });
  await server.sql(`UPDATE ${schema}.log SET written_at = now() - interval '1 day'`);
  await eventually(async () => expect(await server.sql(`SELECT FROM ${schema}.log`)).toEqual([]));

  await server.sql(`UPDATE ${schema}.head SET position = position + 1`);
  await world.flock(gate, { postgres }).publish(A, { n: 2 });
  await leader.runUntilIdle();
  expect(await leader.store.getByType(B)).toEqual([{ n: 1 }]);
  expect(inspect(world.logged)).toContain("were missed");
});

test("a commit that the server refuses harms no other in its group", async () => {
  const flock = await world.started();
  await world.server.sql(`ALTER TABLE ${world.schema}.artifacts ADD CHECK (type <> 'B')`);
  const results = await Promise.allSettled([A, B, A].map((type, n) => flock.publish(type, { n })));
  expect(results).toMatchObject([
    { value: { seq: 1 } },
    { reason: { code: "store_failed" } },
    { value: { seq: 2 } },
  ]);
});
