import { Flock } from "flock-agents";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { A, B, eventually, range, same, sorted, usePostgres } from "./postgres-flocks.js";

const world = usePostgres();
const echo = (flock: Flock) => flock.agent("echo").consumes(A).publishes(B).handle(same);

async function begin() {
  const client = new pg.Client({ connectionString: world.server.connectionString });
  await client.connect();
  onTestFinished(() => client.end());
  await client.query("BEGIN ISOLATION LEVEL SERIALIZABLE");
  return client;
}

test("only what commits is published, and an open transaction holds nothing up", async () => {
  const [flock] = await world.pair(echo);
  const [kept, undone] = [await begin(), await begin()];
  const options = { tags: ["paid"], metadata: { cents: 5n } };
  const { id, correlationId } = await flock.publishAfterCommit(kept, A, { n: 1 }, options);
  await flock.publishAfterCommit(undone, A, { n: 2 });
  expect((await flock.run(A, { n: 3 })).get(B)).toEqual([{ n: 3 }]);
  expect(await flock.store.count()).toBe(2);

  await undone.query("ROLLBACK");
  const beforeCommit = Date.now();
  await kept.query("COMMIT");
  await eventually(async () =>
    expect(await flock.store.getByType(B, { correlationId })).toEqual([{ n: 1 }]),
  );
  await flock.runUntilIdle();
  const artifact = await flock.store.get(id);
  expect(artifact).toMatchObject({ seq: 3, ...options });
  expect(Number(artifact?.createdAt)).toBeGreaterThanOrEqual(beforeCommit);
  expect(await flock.store.count()).toBe(4);
});

test("processes that race for a large transaction publish each artifact once, in order", async () => {
  const [first] = await world.pair(() => {});
  await world.started();
  const client = await begin();
  for (const item of range(600)) await first.publishAfterCommit(client, A, item);
  await client.query("COMMIT");
  await first.runUntilIdle();
  expect(await first.store.getByType(A)).toEqual(range(600));
});

test("what commits after its flock has closed is published by the next, once for each key", async () => {
  const [first, client] = [world.flock(echo), await begin()];
  for (const n of [0, 1, 0])
    await first.publishAfterCommit(client, A, { n }, { idempotencyKey: `${n}` });
  await first.close();
  await client.query("COMMIT");
  const next = world.flock(echo);
  await next.runUntilIdle();
  expect(sorted(await next.store.getByType(B))).toEqual(range(2));
});

test("the artifact is the origin of what follows, and locals are made from its metadata", async () => {
  const seen: unknown[] = [];
  const flock = await world.started(
    (each) => {
      echo(each);
      each
        .agent("last")
        .consumes(B)
        .handle((_b, { origin, locals }) => void seen.push(origin?.id, locals));
    },
    { locals: ({ metadata }) => ({ user: metadata?.user }) },
  );
  const client = await begin();
  const { id } = await flock.publishAfterCommit(client, A, { n: 1 }, { metadata: { user: "u1" } });
  await client.query("COMMIT");
  await flock.runUntilIdle();
  expect(seen).toEqual([id, { user: "u1" }]);
});

test.skipIf(process.env.PGBOUNCER)("a client of another database is told so", async () => {
  const client = new pg.Client(world.server.connectionString.replace(/postgres$/, "template1"));
  await client.connect();
  onTestFinished(() => client.end());
  await expect(world.flock().publishAfterCommit(client, A, { n: 1 })).rejects.toThrow(
    "leads to the board's database",
  );
});

test("a bad payload, a pool, locals and another store are refused, and the transaction goes on", async () => {
  const [flock, client] = [world.flock(echo), await begin()];
  const one = { n: 1 };
  await expect(flock.publishAfterCommit(client, A, { n: "1" })).rejects.toThrow("Invalid A");
  await expect(flock.publishAfterCommit(new pg.Pool(), A, one)).rejects.toThrow("A pool would");
  await expect(flock.publishAfterCommit(client, A, one, { locals: {} })).rejects.toThrow("locals");
  await expect(new Flock().publishAfterCommit(client, A, one)).rejects.toThrow("postgresStore()");
  expect((await client.query("COMMIT")).command).toBe("COMMIT");
});
