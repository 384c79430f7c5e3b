// A process is killed halfway through its work; the next one finishes it from the SQLite file.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Flock, flockType } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { z } from "zod";

const Invoice = flockType("Invoice", z.object({ number: z.number() }));
const Receipt = flockType("Receipt", z.object({ number: z.number() }));

function open(folder: string, dieAt?: number) {
  const flock = new Flock({ store: sqliteStore(join(folder, "board.db")) });
  flock
    .agent("cashier")
    .consumes(Invoice)
    .publishes(Receipt)
    .maxConcurrency(1)
    .handle(({ number }) => {
      if (number === dieAt) process.kill(process.pid, "SIGKILL");
      return { number };
    });
  return flock;
}

const [, script = "", given] = process.argv;
if (given) {
  const flock = open(given, 3);
  flock.pause();
  await flock.publishMany(
    Invoice,
    [1, 2, 3, 4, 5].map((number) => ({ number })),
  );
  flock.resume();
  await flock.runUntilIdle();
} else {
  const folder = mkdtempSync(join(tmpdir(), "flock-restart-"));
  spawnSync(process.execPath, [...process.execArgv, script, folder], { stdio: "inherit" });

  const flock = open(folder);
  const receipts = async () =>
    (await flock.store.getByType(Receipt)).map(({ number }) => number).join(", ");
  console.log(`After the kill: ${await receipts()}`);
  await flock.runUntilIdle();
  console.log(`After the restart: ${await receipts()}`);
  await flock.close();
  rmSync(folder, { recursive: true });
}
