// A worker process. It says "ready" and, if asked to, "working"; any message makes it close.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Flock } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { declareShop } from "./chaos/shop.js";
import { declareDiamond } from "./postgres-diamond.js";
import type { WorkerOptions } from "./postgres-workers.js";

const { postgres, concurrency, stepMs, verbose, release }: WorkerOptions = JSON.parse(
  `${process.env.WORKER}`,
);
const flock = new Flock({ store: postgresStore(postgres), concurrency });
const work = () => {
  if (verbose) process.send?.("working");
  return stepMs > 0 && sleep(stepMs);
};
if (release) declareShop(flock, release, work);
else declareDiamond(flock, work);
await flock.start();
process.send?.("ready");
await Promise.race([once(process, "message"), once(process, "disconnect")]);
await flock.close();
if (process.connected) process.disconnect();
