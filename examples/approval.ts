// A person answers in an agent's place. The run is parked meanwhile and holds nothing up.
import { createInterface } from "node:readline/promises";
import { Flock, flockType } from "flock-agents";
import { z } from "zod";

const Refund = flockType("Refund", z.object({ order: z.number(), cents: z.number() }));
const Decision = flockType("Decision", z.object({ approved: z.boolean() }));

const flock = new Flock();
flock
  .agent("small refunds")
  .consumes(Refund, { where: ({ cents }) => cents <= 5000 })
  .publishes(Decision)
  .handle(() => ({ approved: true }));
flock
  .agent("manager")
  .consumes(Refund, { where: ({ cents }) => cents > 5000 })
  .publishes(Decision)
  .askHuman({ timeout: "1d" });
flock
  .agent("till")
  .consumes(Refund, Decision)
  .handle(([{ order }, { approved }]) =>
    console.log(`Order ${order}: ${approved ? "refunded" : "declined"}`),
  );

await flock.publishMany(Refund, [
  { order: 1, cents: 900 },
  { order: 2, cents: 48_000 },
]);
await flock.runUntilIdle();

const terminal = createInterface({ input: process.stdin });
const lines = terminal[Symbol.asyncIterator]();
for (const { id, inputs } of await flock.requests()) {
  console.log(`Approve ${JSON.stringify(inputs[0]?.payload)}? (y/n)`);
  await flock.respond(id, { approved: (await lines.next()).value === "y" });
}
terminal.close();
await flock.runUntilIdle();
