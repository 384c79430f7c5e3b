import type { Flock } from "flock-agents";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { open } from "../../src/store/postgres/open.js";
import { toSettings } from "../../src/store/postgres/options.js";
import { MIGRATIONS } from "../../src/store/postgres/schema.js";
import { A, B, eventually, latch, range, same, usePostgres } from "./postgres-flocks.js";
import { startRelay } from "./postgres-relay.js";

const world = usePostgres();
const echo = (flock: Flock) => flock.agent("echo").consumes(A).publishes(B).handle(same);

/** A flock whose next request with `marker` is never answered. */
async function unansweredAt(marker: string) {
  const relay = await startRelay(world.server);
  onTestFinished(relay.close);
  const postgres = { connectionString: relay.connectionString, takeOverAfter: "1s" } as const;
  const flock = await world.started(echo, { postgres });
  const swallowed = latch();
  relay.cutAt(marker, swallowed.open);
  return { flock, swallowed: swallowed.opened };
}

async function expectRenewal() {
  const renewedAt = () => world.server.sql(`SELECT renewed_at FROM ${world.schema}.members`);
  const before = await renewedAt();
  await eventually(async () => expect(await renewedAt()).not.toEqual(before));
}

test("a flock closes though a survey of the board and a read are never answered", async () => {
  const closings = ["REPEATABLE READ", "produced_by = "].map(async (marker) => {
    const { flock, swallowed } = await unansweredAt(marker);
    const read = flock.store.count({ producedBy: "nobody" }).catch((error) => error.code);
    await swallowed;
    await flock.close({ grace: 0 });
    return read;
  });
  expect(await Promise.all(closings)).toEqual([0, "store_failed"]);
});

test("slow reads leave connections for the lease and for commits", async () => {
  const flock = await world.started(echo, { postgres: { takeOverAfter: "1s" } });
  const locker = new pg.Client({ connectionString: world.server.connectionString });
  await locker.connect();
  await locker.query(`BEGIN; LOCK ${world.schema}.drops`);
  const reads = Promise.all(range(30).map(() => flock.store.backend.drops({})));
  try {
    await flock.publish(A, { n: 1 });
    await expectRenewal();
    await expectRenewal();
  } finally {
    await locker.end();
  }
  expect(await reads).toHaveLength(30);
});

test("one trimming removes all old entries, however many have gathered", async () => {
  const { schema, server } = world;
  const flock = world.flock();
  await flock.store.count();
  await server.sql(`UPDATE ${schema}.head SET position = 25000;
    INSERT INTO ${schema}.log SELECT n, gen_random_uuid(), 0, 0, now() - interval '2 days', '', ''
    FROM generate_series(1, 25000) AS n`);
  await flock.store.prune({ keep: 1 });
  expect(await server.sql(`SELECT count(*)::int FROM ${schema}.log`)).toEqual([{ count: 0 }]);
});

test("a replay gives no agent an artifact that has been pruned since it was read", async () => {
  const { store } = await world.started();
  const publisher = await world.started();
  await publisher.publishMany(A, range(2));
  const artifacts = await store.backend.artifacts({});
  await store.prune({ keep: 1 });
  const work = { agent: "late", subscription: null };
  await store.backend.commit({
    open: artifacts.map((artifact) => ({ ...work, id: artifact.id, artifact, at: 0 })),
    queue: artifacts.map((artifact) => ({
      ...work,
      id: artifact.id,
      correlationId: artifact.correlationId,
      inputs: [artifact],
      trigger: { type: "artifact" },
    })),
  });
  for (const table of ["runs", "deliveries"]) {
    expect(await world.server.sql(`SELECT id FROM ${world.schema}.${table}`)).toEqual([
      { id: artifacts[1]?.id },
    ]);
  }
});

test("a running process writes no more once a newer release has migrated the board", async () => {
  const { schema, server } = world;
  const flock = await world.started(echo, { postgres: { takeOverAfter: "1s" } });
  await flock.run(A, { n: 1 });
  const settings = toSettings({ connectionString: server.connectionString, schema });
  const { db } = await open(settings, [...MIGRATIONS, () => "SELECT"]);
  await db.connections.end();
  const refusal = { code: "store_format", message: expect.stringContaining("Upgrade") };
  await expect(flock.publish(A, { n: 2 })).rejects.toMatchObject(refusal);
  await expect(flock.store.prune({ keep: 0 })).rejects.toMatchObject(refusal);
  expect(await server.sql(`SELECT FROM ${schema}.artifacts`)).toHaveLength(2);
});
