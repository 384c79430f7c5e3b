import { existsSync } from "node:fs";
import type { DuckDBConnection } from "@duckdb/node-api";
import { checkOptions, ifGiven, invalidArgument } from "../../board/check.js";
import { type Duration, toMillis } from "../../board/duration.js";
import { FlockError, show, toError } from "../../board/errors.js";
import { currentTracing } from "../tracing.js";
import { withFile } from "./file.js";
import { findLeftovers } from "./leftovers.js";
import { tracePath } from "./path.js";
import { CREATE_TABLE } from "./rows.js";
import { write } from "./write.js";

/** Options of `clearTraces()`. */
export interface TraceFileOptions {
  /** Default: the file of `setupTracing()`, else the path in `FLOCK_TRACE_FILE`, else `.flock/traces.duckdb`. */
  file?: string;
  /** How long to wait while another program has the file. Default 10 s. */
  lockTimeout?: Duration;
}

/** Options of `queryTraces()`. */
export interface QueryTracesOptions extends TraceFileOptions {
  /** Values for the `?` or `$1` placeholders. */
  params?: readonly (string | number | bigint | boolean | null)[];
}

/**
 * Runs read-only SQL on the table `spans`, after flushing this process's spans. A `BIGINT`, such as
 * `start_time` or a `count(*)`, comes back as a `bigint`. Before the first span the table is empty.
 * `JSON.stringify` refuses a `bigint`, so cast counts with `::INT`.
 *
 * | Column | Type | Holds |
 * |---|---|---|
 * | `trace_id`, `span_id`, `parent_id`, `name` | `VARCHAR` | |
 * | `service`, `operation` | `VARCHAR` | `flock.service` and `flock.operation`; for other libraries' spans, the tracer's and the span's name |
 * | `kind` | `VARCHAR` | `INTERNAL`, `CLIENT` and so on |
 * | `start_time`, `end_time` | `BIGINT` | nanoseconds since 1970 |
 * | `duration_ms` | `DOUBLE` | |
 * | `status_code`, `status_description` | `VARCHAR` | `UNSET`, `OK` or `ERROR`, and the message |
 * | `attributes`, `resource` | `JSON` | objects |
 * | `events`, `links` | `JSON` | lists of `{ name, timestamp, attributes }` and `{ trace_id, span_id, attributes }` |
 * | `created_at` | `TIMESTAMPTZ` | when the row was written |
 *
 * @example
 * await queryTraces("SELECT name, duration_ms FROM spans ORDER BY duration_ms DESC LIMIT 5");
 */
export async function queryTraces<Row = Record<string, unknown>>(
  sql: string,
  options: QueryTracesOptions = {},
): Promise<Row[]> {
  if (typeof sql !== "string" || sql.trim() === "")
    throw invalidArgument(`queryTraces() takes SQL, such as "FROM spans", not ${show(sql)}.`);
  const { path, waitMs } = await prepare(options, "queryTraces()", ["params"]);
  const { params = [] } = options;
  if (!Array.isArray(params))
    throw invalidArgument(`params must be an array, not ${show(params)}.`);

  const ask = async (connection: DuckDBConnection) => {
    try {
      const reader = await connection.runAndReadAll(
        sql,
        params.length > 0 ? [...params] : undefined,
      );
      return reader.getRowObjectsJS() as Row[];
    } catch (cause) {
      const message = `The SQL given to queryTraces() failed. ${toError(cause).message}`;
      throw new FlockError("invalid_argument", message, { cause, retryable: false });
    }
  };
  if ((await findLeftovers(path)).length > 0) await write(path, waitMs, async () => {});
  if (existsSync(path)) return withFile(path, { mode: "READ_ONLY", waitMs }, ask);
  return withFile(":memory:", { mode: "READ_WRITE" }, async (connection) => {
    await connection.run(`${CREATE_TABLE}; BEGIN TRANSACTION READ ONLY`);
    return ask(connection);
  });
}

/** Deletes all spans from the file, this process's unflushed ones too. Resolves to their number. */
export async function clearTraces(options: TraceFileOptions = {}): Promise<number> {
  const { path, waitMs } = await prepare(options, "clearTraces()");
  if (!existsSync(path) && (await findLeftovers(path)).length === 0) return 0;
  return write(path, waitMs, async (connection) => {
    return (await connection.run("DELETE FROM spans")).rowsChanged;
  });
}

async function prepare(options: TraceFileOptions, method: string, more: string[] = []) {
  checkOptions(options, ["file", "lockTimeout", ...more], method);
  const waitMs = ifGiven(options.lockTimeout, (timeout) => toMillis(timeout, "lockTimeout"));
  const tracing = currentTracing();
  const path = tracePath(options.file ?? tracing?.file);
  if (path === tracing?.file) await tracing.flush();
  return { path, waitMs };
}
