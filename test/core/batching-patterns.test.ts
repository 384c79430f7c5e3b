import { flockType, Visibility } from "flock-agents";
import { beforeEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { newFlock, range, record } from "./fixtures.js";

const Parcel = flockType(
  "Parcel",
  z.object({ id: z.number(), kilos: z.number(), shop: z.string().default("north") }),
);
const Label = flockType("Label", z.object({ id: z.number() }));
const Van = flockType(
  "Van",
  z.object({ load: z.number(), reason: z.string().optional(), shop: z.string().optional() }),
);

const parcels = (count) => range(count).map((id) => ({ id, kilos: id }));
const loadVan = (list, { trigger }) => ({ load: list.length, reason: trigger.reason });

beforeEach(() => void vi.useFakeTimers());

test.each([
  [10, "6s", 6000],
  [20, "10m", 600_000],
  [25, "30s", 30_000],
  [100, "5m", 300_000],
  [500, "10s", 10_000],
  [1000, "1h", 3_600_000],
])("vans of %i leave when full, and the last one after %s", async (size, timeout, millis) => {
  const flock = newFlock();
  flock
    .agent("depot")
    .consumes(Parcel, { batch: { size, timeout } })
    .publishes(Van)
    .handle(loadVan);
  await flock.publishMany(Parcel, parcels(2 * size + 3));
  await vi.advanceTimersByTimeAsync(millis - 1);
  expect((await flock.runUntilIdle()).runs).toBe(2);
  await vi.advanceTimersByTimeAsync(1);
  await flock.runUntilIdle();
  const full = { load: size, reason: "size" };
  expect(await flock.store.getByType(Van)).toEqual([full, full, { load: 3, reason: "timeout" }]);
});

test("without a timeout a partial van waits for good", async () => {
  const flock = newFlock();
  flock
    .agent("depot")
    .consumes(Parcel, { batch: { size: 100 } })
    .publishes(Van)
    .handle(loadVan);
  await flock.publishMany(Parcel, parcels(99));
  await vi.advanceTimersByTimeAsync(365 * 86_400_000);
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 0, waiting: [{ kind: "batch" }] });
});

test("an engine of one's own gets the whole batch in one call", async () => {
  const flock = newFlock();
  const engine = {
    evaluate: ({ input }) => ({ load: input.reduce((sum, { kilos }) => sum + kilos, 0) }),
  };
  flock
    .agent("scales")
    .consumes(Parcel, { batch: { size: 3 } })
    .publishes(Van)
    .withEngine(engine);
  await flock.publishMany(Parcel, parcels(6));
  await flock.runUntilIdle();
  expect(await flock.store.getByType(Van)).toEqual([{ load: 3 }, { load: 12 }]);
});

test("twenty parcels labelled one by one fill two vans", async () => {
  const flock = newFlock();
  flock
    .agent("printer")
    .consumes(Parcel)
    .publishes(Label)
    .handle(({ id }) => ({ id }));
  flock
    .agent("depot")
    .consumes(Label, { batch: { size: 10, timeout: "30s" } })
    .publishes(Van)
    .handle(loadVan);
  for (const parcel of parcels(20)) await flock.publish(Parcel, parcel);
  expect(await flock.runUntilIdle()).toMatchObject({ runs: 22, waiting: [] });
  expect(await flock.store.getByType(Van)).toMatchObject([{ load: 10 }, { load: 10 }]);
});

test("heavy parcels are matched with their labels, and five pairs make a batch", async () => {
  const flock = newFlock();
  const batches = record(
    flock.agent("freight").consumes(Parcel, Label, {
      where: { Parcel: ({ kilos }) => kilos >= 5 },
      join: { by: ({ id }) => id, within: "30s" },
      batch: { size: 5, timeout: "45s" },
    }),
  );
  await flock.publishMany(Parcel, parcels(10));
  await flock.publishMany(Label, parcels(10).reverse());
  await flock.runUntilIdle();
  expect(batches).toMatchObject([[9, 8, 7, 6, 5].map((id) => [{ id, kilos: id }, { id }])]);
});

test("each shop's batch report goes to that shop alone", async () => {
  const flock = newFlock();
  flock
    .agent("depot")
    .consumes(Parcel, { batch: { size: 2, timeout: "5m", by: ({ shop }) => shop } })
    .publishes(Van, { visibility: ({ shop }) => Visibility.tenant(shop) })
    .handle(([first, second]) => ({ load: first.kilos + second.kilos, shop: first.shop }));
  const [north, south] = ["north", "south"].map((tenantId) =>
    record(flock.agent(tenantId).identity({ tenantId }).consumes(Van)),
  );
  await flock.publishMany(
    Parcel,
    parcels(4).map((parcel) => ({ ...parcel, shop: parcel.id % 2 ? "south" : "north" })),
  );
  await flock.runUntilIdle();
  expect([north, south]).toEqual([[{ load: 2, shop: "north" }], [{ load: 4, shop: "south" }]]);
});
