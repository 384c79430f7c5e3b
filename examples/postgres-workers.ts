// Two worker processes share one board, and a third only publishes. Set DATABASE_URL first.
import { fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Flock, flockType } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { z } from "zod";

const Page = flockType("Page", z.object({ number: z.number() }));
const Scan = flockType("Scan", z.object({ number: z.number(), worker: z.string() }));

const connectionString = process.env.DATABASE_URL;
if (!connectionString)
  throw new Error("Set DATABASE_URL, such as postgres://user:password@localhost/db.");

const [, script = "", worker] = process.argv;
const store = postgresStore({ connectionString, schema: "flock_example", publishOnly: !worker });
const flock = new Flock({ store, concurrency: 2 });
flock
  .agent("scanner")
  .consumes(Page)
  .publishes(Scan)
  .handle(({ number }) => sleep(50, { number, worker: String(worker) }));
await flock.start();

if (worker) {
  process.send?.("ready");
  await once(process, "disconnect");
} else {
  const workers = ["left", "right"].map((name) => fork(script, [name]));
  await Promise.all(workers.map((child) => once(child, "message")));

  const results = await Promise.all(
    Array.from({ length: 40 }, (_, number) => flock.run(Page, { number })),
  );
  const scans = results.flatMap((result) => result.get(Scan));
  console.log(
    `${scans.length} pages scanned, by: ${[...new Set(scans.map((scan) => scan.worker))].sort().join(", ")}`,
  );
  for (const child of workers) child.disconnect();
}
await flock.close();
