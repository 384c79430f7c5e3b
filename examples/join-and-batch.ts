// A join pairs by key within a window; a batch then collects the pairs into one run.
import { Flock, flockType } from "flock-agents";
import { z } from "zod";

const Order = flockType("Order", z.object({ id: z.number(), item: z.string() }));
const Payment = flockType("Payment", z.object({ orderId: z.number(), cents: z.number() }));
const Pickup = flockType("Pickup", z.object({ items: z.array(z.string()), reason: z.string() }));

const flock = new Flock();
flock
  .agent("dispatch")
  .consumes(Order, Payment, {
    join: {
      by: { Order: (order) => order.id, Payment: (payment) => payment.orderId },
      within: "1h",
    },
    batch: { size: 2, timeout: "10m" },
  })
  .publishes(Pickup)
  .handle((pairs, { trigger }) => ({
    items: pairs.map(([order]) => order.item),
    reason: trigger.type === "batch" ? trigger.reason : trigger.type,
  }));

await flock.publishMany(
  Order,
  ["kettle", "lamp", "rug", "clock"].map((item, id) => ({ id, item })),
);
await flock.publishMany(
  Payment,
  [2, 0, 1].map((orderId) => ({ orderId, cents: 2500 })),
);
const { waiting } = await flock.runUntilIdle({ flush: true });

for (const { items, reason } of await flock.store.getByType(Pickup))
  console.log(`Pickup (${reason}): ${items.join(", ")}`);
for (const { key, lacks } of waiting) console.log(`Order ${key} waits for: ${lacks.join(", ")}`);
