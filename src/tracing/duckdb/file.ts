import { setTimeout as sleep } from "node:timers/promises";
import type { DuckDBConnection } from "@duckdb/node-api";
import { FlockError, toError } from "../../board/errors.js";
import { importOptional } from "../../board/import-optional.js";

export const DUCKDB = "@duckdb/node-api";
const LOCK_WAIT_MS = 10_000;

/** Another process has the file, this one has it in the other mode, or two of its writes collided. */
const BUSY =
  /^(IO Error: (Could not set lock|.*used by another process)|Connection Error: .*different configuration|TransactionContext Error: .*conflict|Binder Error: Unique file handle conflict)/is;

interface Access {
  readonly mode: "READ_ONLY" | "READ_WRITE";
  readonly waitMs?: number;
}

/**
 * DuckDB lets one process write to a file, and then no other read it. So each use opens and closes
 * the file, and waits its turn. `work` may be called again, and must be safe to repeat.
 */
export async function withFile<T>(
  path: string,
  { mode, waitMs = LOCK_WAIT_MS }: Access,
  work: (connection: DuckDBConnection) => Promise<T>,
): Promise<T> {
  const { DuckDBInstance } = await importOptional<typeof import("@duckdb/node-api")>(
    DUCKDB,
    "The trace file",
  );
  const config = { access_mode: mode, autoinstall_known_extensions: "false" };
  const once = async () => {
    // File locks do not part two instances in one process; the cache does.
    const instance = await (path === ":memory:"
      ? DuckDBInstance.create(path, config)
      : DuckDBInstance.fromCache(path, config));
    let connection: DuckDBConnection | undefined;
    try {
      connection = await instance.connect();
      return await work(connection);
    } finally {
      connection?.closeSync();
      instance.closeSync();
    }
  };
  for (const deadline = performance.now() + waitMs; ; await sleep(10 + Math.random() * 40)) {
    try {
      return await once();
    } catch (cause) {
      if (cause instanceof FlockError) throw cause;
      const { message } = toError(cause);
      if (!BUSY.test(message))
        throw new FlockError("store_failed", `Cannot use ${path} for traces: ${message}`, {
          cause,
        });
      if (performance.now() >= deadline) {
        const advice = `${path} stayed locked for ${waitMs} ms. Close the program that has it open, such as the duckdb shell.`;
        throw new FlockError("store_locked", `${advice} ${message}`, { cause });
      }
    }
  }
}
