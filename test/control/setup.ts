import { setImmediate } from "node:timers/promises";
import { Flock, flockType, MemoryStore } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { onTestFinished, vi } from "vitest";
import { z } from "zod";
import { scratchPaths } from "../store/scratch.js";

export const Task = flockType("Task", z.object({ n: z.number() }));
export const Step = flockType("Step", z.object({ n: z.number() }));
export const Done = flockType("Done", z.object({ n: z.number() }));
export const Note = flockType("Note", z.object({ text: z.string() }));
export const Data = flockType("Data", z.object({ value: z.unknown() }));

export const newPath = scratchPaths();

/** For `describe.each`. SQLite commits asynchronously, which opens other races. */
export const STORES = [
  ["memory", () => new MemoryStore()],
  ["SQLite", () => sqliteStore(newPath())],
];

/** A flock that closes with the test, and what it logs. */
export function setup(options = {}) {
  const logs = [];
  const at = (level) => (message) => logs.push(`${level}: ${message}`);
  const logger = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  const flock = new Flock({ logger, ...options });
  onTestFinished(async () => {
    const closing = flock.close({ grace: 0 });
    if (vi.isFakeTimers()) await vi.advanceTimersByTimeAsync(1);
    await closing;
  });
  return { flock, logs };
}

/** Fakes the clock and all timers until the test ends. Call it before `setup`. */
export function fakeClock(now = "2030-01-07T09:00:00Z") {
  vi.useFakeTimers({ now: new Date(now) });
  onTestFinished(() => vi.useRealTimers());
}

export const advance = (millis) => vi.advanceTimersByTimeAsync(millis);
export const delay = (millis) => new Promise((resolve) => setTimeout(resolve, millis));
export const never = () => new Promise(() => {});
export const range = (length) => Array.from({ length }, (_, n) => n);
export const tasks = (length) => range(length).map((n) => ({ n }));
export const numbers = async (flock, type) => (await flock.store.getByType(type)).map(({ n }) => n);
export const codes = ({ failures }) => failures.map(({ error }) => error.code);
export const settle = (flock) => flock.runUntilIdle({ throwOnError: false });

export function fail(message = "boom") {
  throw new Error(message);
}

/** A promise, and the function that resolves it. */
export function latch() {
  let open = (_value?) => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

/** Lets the real event loop turn, also under fake timers. */
export async function turns(count = 20) {
  for (let turn = 0; turn < count; turn++) await setImmediate();
}

/** Waits for a condition without moving a fake clock. */
export async function until(condition) {
  while (!(await condition())) await setImmediate();
}

/** Collects a flock's events of one name. */
export function heard(flock, name) {
  const events = [];
  flock.on(name, (event) => events.push(event));
  return events;
}
