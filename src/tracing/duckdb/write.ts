import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { link, mkdir, rm } from "node:fs/promises";
import { dirname } from "node:path";
import type { DuckDBConnection } from "@duckdb/node-api";
import { withFile } from "./file.js";
import { findLeftovers, readLeftover } from "./leftovers.js";
import { append, CREATE_TABLE } from "./rows.js";

/** Runs `work` in one transaction, once the table exists and holds what crashed processes left. */
export async function write<T>(
  path: string,
  waitMs: number | undefined,
  work: (connection: DuckDBConnection) => Promise<T>,
): Promise<T> {
  if (!existsSync(path)) await create(path);
  return withFile(path, { mode: "READ_WRITE", waitMs }, async (connection) => {
    await connection.run(`BEGIN; ${CREATE_TABLE}`);
    const taken: string[] = [];
    for (const file of await findLeftovers(path)) {
      const rows = await readLeftover(file);
      if (!rows) continue;
      // The write that was under way at the exit may have got through.
      await connection.run(
        "DELETE FROM spans WHERE span_id IN (SELECT unnest(string_split($1, ',')))",
        [rows.map(({ span_id }) => span_id).join()],
      );
      await append(connection, rows);
      taken.push(file);
    }
    const result = await work(connection);
    await connection.run("COMMIT");
    for (const file of taken) await rm(file, { force: true });
    return result;
  });
}

/** DuckDB makes a file before it locks it, so another process could find it empty. This one appears whole. */
async function create(path: string): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  await mkdir(dirname(path), { recursive: true });
  try {
    await withFile(draft, { mode: "READ_WRITE" }, (connection) => connection.run(CREATE_TABLE));
    // If another was first, or there are no hard links here, opening the file does the rest.
    await link(draft, path).catch(() => {});
  } finally {
    await rm(draft, { force: true });
  }
}
