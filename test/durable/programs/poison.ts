// Usage: poison <SQLite path or Postgres URL> [schema]. Document 0 kills the process that parses it.
import { setTimeout as sleep } from "node:timers/promises";
import { Flock, flockType } from "flock-agents";
import { postgresStore } from "flock-agents/postgres";
import { sqliteStore } from "flock-agents/sqlite";
import { z } from "zod";

const [Folder, Doc, Parsed] = ["Folder", "Doc", "Parsed"].map((name) =>
  flockType(name, z.number()),
);
const [where = "", schema] = process.argv.slice(2);
const store = schema
  ? postgresStore({ connectionString: where, schema, takeOverAfter: "1s" })
  : sqliteStore(where);

const flock = new Flock({ store });
flock
  .agent("parse")
  .consumes(Doc)
  .publishes(Parsed)
  .retry({ attempts: 3 })
  .handle(async (n) => {
    await sleep(n === 0 ? 10 : 100);
    if (n === 0) process.kill(process.pid, "SIGKILL");
    return n;
  });
flock
  .agent("open")
  .consumes(Folder)
  .publishes(Parsed)
  .handle(async (n, { runId }) => {
    await flock.run(Doc, n, { idempotencyKey: runId, throwOnError: false });
    return -1;
  });
await flock.runUntilIdle({ throwOnError: false });
await flock.close();
