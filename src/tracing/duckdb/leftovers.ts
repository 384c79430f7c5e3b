import { randomUUID } from "node:crypto";
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { ReadableSpan } from "@opentelemetry/sdk-trace";
import { COLUMN_NAMES, type Row, toRows } from "./rows.js";

// After process.exit() or an uncaught error only synchronous code runs, and DuckDB is asynchronous.
// The last spans, which tell of the crash, wait beside the file for whoever uses it next.

const SUFFIX = ".pending.json";

export function leaveBehind(path: string, spans: readonly ReadableSpan[]): void {
  if (spans.length === 0) return;
  const draft = `${path}.${randomUUID()}`;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(draft, JSON.stringify(toRows(spans)));
  renameSync(draft, draft + SUFFIX);
}

export async function findLeftovers(path: string): Promise<string[]> {
  const names = await readdir(dirname(path)).catch(() => []);
  return names
    .filter(
      (name) => name.replace(/\.[\da-f-]{36}\.pending\.json$/, "\0") === `${basename(path)}\0`,
    )
    .map((name) => join(dirname(path), name));
}

/** Nothing, if someone else took the file first or it is damaged: it must not block later spans. */
export async function readLeftover(file: string): Promise<Row[] | undefined> {
  try {
    const rows: Row[] = JSON.parse(await readFile(file, "utf8"));
    return rows.every(isRow) ? rows : undefined;
  } catch {
    return undefined;
  }
}

function isRow(row: Row): boolean {
  const optional = ["parent_id", "status_description"];
  return COLUMN_NAMES.every((name) => typeof row[name] === "string" || optional.includes(name));
}
