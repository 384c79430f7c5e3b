import { Flock, type FlockOptions, flockType } from "flock-agents";
import { type PostgresStoreOptions, postgresStore } from "flock-agents/postgres";
import { afterAll, afterEach, beforeAll, vi } from "vitest";
import { z } from "zod";
import { type Postgres, startPostgres } from "./postgres-server.js";

const numbered = <Name extends string>(name: Name) => flockType(name, z.object({ n: z.number() }));
export const [A, B, C, D] = [numbered("A"), numbered("B"), numbered("C"), numbered("D")];

export const range = (length: number) => Array.from({ length }, (_, n) => ({ n }));
export const sorted = (items: readonly { n: number }[]) => items.toSorted((a, b) => a.n - b.n);
export const eventually = (check: () => unknown) =>
  vi.waitFor(check, { timeout: 25_000, interval: 20 });

export const same = (input: { n: number }) => input;

/** A promise that the test resolves. */
export function latch() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

type Declare = (flock: Flock, name: string) => unknown;
type Options = FlockOptions & { postgres?: PostgresStoreOptions };

/** One server for a test file, one board for each test, and flocks that are closed after it. */
export function usePostgres() {
  const flocks: Flock[] = [];
  let boards = 0;
  const logged: unknown[][] = [];
  const keep = (...line: unknown[]) => void logged.push(line);
  const logger = { debug: keep, info: keep, warn: keep, error: keep };
  const world = {
    server: undefined as unknown as Postgres,
    /** What the test's flocks have logged. */
    logged,
    get schema() {
      return `board_${boards}`;
    },
    /** A flock that has not begun. */
    flock(declare?: Declare, { postgres, ...options }: Options = {}) {
      const source = postgres?.pool ? {} : { connectionString: world.server.connectionString };
      const store = postgresStore({ ...source, schema: world.schema, ...postgres });
      const flock = new Flock({ store, logger, ...options });
      declare?.(flock, `flock ${flocks.length + 1}`);
      flocks.push(flock);
      return flock;
    },
    async started(declare?: Declare, options?: Options) {
      const flock = world.flock(declare, options);
      await flock.start();
      return flock;
    },
    /** Two started flocks with the same agents. The first leads them. */
    async pair(declare: Declare, options?: Options) {
      return [
        await world.started(declare, options),
        await world.started(declare, options),
      ] as const;
    },
  };
  beforeAll(async () => {
    world.server = await startPostgres();
  }, 120_000);
  afterEach(async () => {
    await Promise.all(flocks.splice(0).map((flock) => flock.close({ grace: 0 })));
    logged.length = 0;
    boards++;
  });
  afterAll(() => world.server.stop());
  return world;
}
