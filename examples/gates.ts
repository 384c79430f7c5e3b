// An AND gate waits for both of its types, and pairs those that come from the same source.
import { setTimeout as sleep } from "node:timers/promises";
import { Flock, flockType } from "flock-agents";
import { z } from "zod";

const Parcel = flockType("Parcel", z.object({ id: z.string(), kg: z.number() }));
const Postage = flockType("Postage", z.object({ id: z.string(), cents: z.number() }));
const Route = flockType("Route", z.object({ id: z.string(), by: z.enum(["bike", "van"]) }));
const Label = flockType("Label", z.string());

const flock = new Flock();
flock
  .agent("pricer")
  .consumes(Parcel)
  .publishes(Postage)
  .handle(async ({ id, kg }) => {
    // Heavy parcels take longer here, so the two branches finish in different orders.
    await sleep(kg * 2);
    return { id, cents: 300 + kg * 50 };
  });
flock
  .agent("router")
  .consumes(Parcel)
  .publishes(Route)
  .handle(({ id, kg }) => ({ id, by: kg > 5 ? "van" : "bike" }));
flock
  .agent("printer")
  .consumes(Postage, Route)
  .publishes(Label)
  .handle(
    ([postage, route]) =>
      `${postage.id} costs ${postage.cents} cents; ${route.id} goes by ${route.by}`,
  );

await flock.publishMany(Parcel, [
  { id: "piano stool", kg: 12 },
  { id: "letter", kg: 0 },
  { id: "boots", kg: 2 },
]);
await flock.runUntilIdle();
console.log((await flock.store.getByType(Label)).join("\n"));
