import { Flock, type FlockOptions, flockType } from "flock-agents";
import { sqliteStore } from "flock-agents/sqlite";
import { afterEach, beforeEach, onTestFinished, vi } from "vitest";
import { z } from "zod";
import { scratchPaths } from "../store/scratch.js";

const numbered = z.object({ n: z.number() });
export const A = flockType("A", numbered);
export const B = flockType("B", numbered);
export const Out = flockType("Out", z.object({ ns: z.array(z.number()) }));

export const START = Date.UTC(2030, 0, 1);
export const MINUTE = 60_000;

/** The clock stands still unless a test moves it. */
export function setMinutes(minutes: number): void {
  vi.setSystemTime(START + minutes * MINUTE);
}

export function loggingTo(messages: string[]) {
  const log = (message: string) => void messages.push(message);
  return { debug() {}, info() {}, warn: log, error: log };
}

/** Stops a flock where it stands: nothing more runs, and no batch is flushed. */
async function halt(flock: Flock): Promise<void> {
  if (flock.stats().state === "open") flock.pause();
  await flock.close({ grace: 0 });
}

/** Returns a maker of boards. A board's `restart` ends its last flock and gives a new one. */
export function durableBoards() {
  const newPath = scratchPaths();
  beforeEach(() => void vi.useFakeTimers({ toFake: ["Date"], now: START }));
  afterEach(() => void vi.useRealTimers());
  return (path = newPath()) => {
    const logged: string[] = [];
    const logger = loggingTo(logged);
    let current: Flock | undefined;
    onTestFinished(() => current && halt(current));
    return {
      path,
      logged,
      /** `minutes` is the time of the new start. */
      async restart(minutes?: number, options: FlockOptions = {}): Promise<Flock> {
        if (current) await halt(current);
        if (minutes !== undefined) setMinutes(minutes);
        current = new Flock({ store: sqliteStore(path), logger, ...options });
        return current;
      },
    };
  };
}

export const combine = (inputs: readonly { n: number }[]) => ({ ns: inputs.map(({ n }) => n) });

export async function outputs(flock: Flock): Promise<number[][]> {
  return (await flock.store.getByType(Out)).map(({ ns }) => ns);
}
