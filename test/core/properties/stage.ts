import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Flock, type FlockOptions, MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { expect, vi } from "vitest";
import { fail, turns } from "../fixtures.js";

/** Steps of the clock after which a case counts as hung. The longest cases take some hundreds. */
const PATIENCE = 20_000;

const sleeps: Promise<unknown>[] = [];

/** PROPERTY_RUNS multiplies the number of cases, and PROPERTY_SEED picks others. */
export const cases = (count: number) => ({
  seed: Number(process.env.PROPERTY_SEED ?? 1),
  numRuns: count * Number(process.env.PROPERTY_RUNS ?? 1),
});

/** Gives `work` a flock under a fake clock, and checks that closing it leaves no timer. */
export async function withFlock<Result>(
  store: "memory" | "sqlite",
  options: FlockOptions,
  work: (flock: Flock) => Promise<Result>,
) {
  const folder = store === "sqlite" && mkdtempSync(join(tmpdir(), "flock-property-"));
  const errors: string[] = [];
  const logger = { debug() {}, info() {}, warn() {}, error: (text: string) => errors.push(text) };
  const flock = new Flock({
    ...options,
    logger,
    store: folder ? sqliteStore(join(folder, "board.db")) : new MemoryStore(),
  });
  // With a listener, failed runs are not logged, so any logged error is the flock's own.
  flock.on("run:failed", () => {});
  try {
    await flock.start();
    vi.useFakeTimers({ now: 0, toFake: ["Date", "setTimeout", "clearTimeout"] });
    const result = await work(flock);
    // Handlers that were given up on may still be asleep, and their timers are not the flock's.
    await inFakeTime(flock.close().then(() => Promise.all(sleeps.splice(0))));
    expect({ errors, timers: vi.getTimerCount() }).toEqual({ errors: [], timers: 0 });
    return result;
  } finally {
    vi.useRealTimers();
    sleeps.length = 0;
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}

/** Moves the fake clock, a millisecond at a time, until a promise settles. */
export async function inFakeTime<Result>(promise: Promise<Result>): Promise<Result> {
  let settled = false;
  const settle = () => {
    settled = true;
  };
  promise.then(settle, settle);
  for (let left = PATIENCE; !settled; left--) {
    if (left === 0) fail(`Stuck at ${Date.now()} ms, with ${vi.getTimerCount()} timers.`);
    await turns(2);
    if (vi.getTimerCount() > 0) vi.advanceTimersByTime(1);
  }
  return promise;
}

export function sleep(millis: number) {
  const woken = new Promise((resolve) => setTimeout(resolve, millis));
  sleeps.push(woken);
  return woken;
}
