import { existsSync } from "node:fs";
import type { ReadableSpan } from "@opentelemetry/sdk-trace";
import { checkOptions, invalidArgument } from "../../board/check.js";
import { show, toError } from "../../board/errors.js";
import { envNumber } from "../env.js";
import { checkInstalled } from "../packages.js";
import { DUCKDB } from "./file.js";
import { tracePath } from "./path.js";
import { append, toRows } from "./rows.js";
import { write } from "./write.js";

/** Options of `duckdbExporter()`. */
export interface DuckDbExporterOptions {
  /** Default: the path in `FLOCK_TRACE_FILE`, else `.flock/traces.duckdb`. */
  file?: string;
  /** Deletes older spans, at the start and with each write. Default `FLOCK_TRACE_TTL_DAYS`, else never. */
  ttlDays?: number;
}

/** An OpenTelemetry `SpanExporter`. */
export interface DuckDbExporter {
  export(spans: readonly object[], done: (result: { code: 0 | 1; error?: Error }) => void): void;
  forceFlush(): Promise<void>;
  shutdown(): Promise<void>;
}

const SECONDS_A_DAY = 86_400;

/**
 * Writes spans to the DuckDB file, for an application that has its own SDK. The file is open only
 * during a write, so other processes can query it and write to it.
 *
 * @example
 * new TracerProvider({ spanProcessors: [new BatchSpanProcessor({ exporter: duckdbExporter() })] });
 */
export function duckdbExporter(options: DuckDbExporterOptions = {}): DuckDbExporter {
  checkOptions(options, ["file", "ttlDays"], "duckdbExporter()");
  const path = tracePath(options.file);
  const ttlDays = options.ttlDays ?? (envNumber("FLOCK_TRACE_TTL_DAYS") || Infinity);
  if (typeof ttlDays !== "number" || !(ttlDays > 0))
    throw invalidArgument(`ttlDays must be a number above 0, not ${show(ttlDays)}.`);
  checkInstalled([DUCKDB], "duckdbExporter()");

  let last: Promise<unknown> = Promise.resolve();
  let next: { batches: (readonly object[])[]; written: Promise<void> } | undefined;

  const store = (batches: readonly (readonly object[])[]) =>
    write(path, undefined, async (connection) => {
      const cutoff = Date.now() / 1000 - ttlDays * SECONDS_A_DAY;
      if (cutoff > 0)
        await connection.run("DELETE FROM spans WHERE created_at < to_timestamp($1::DOUBLE)", [
          cutoff,
        ]);
      for (const spans of batches) await append(connection, toRows(spans as ReadableSpan[]));
    });

  /** All that arrives during one write goes into the next. */
  const enqueue = (spans: readonly object[]) => {
    if (!next) {
      const batches: (readonly object[])[] = [];
      const written = last.then(() => {
        next = undefined;
        return store(batches);
      });
      next = { batches, written };
      last = written.catch(() => {});
    }
    next.batches.push(spans);
    return next.written;
  };

  if (ttlDays < Infinity && existsSync(path)) void enqueue([]);
  const settled = async () => void (await last);
  return {
    export: (spans, done) =>
      void enqueue(spans).then(
        () => done({ code: 0 }),
        (thrown) => done({ code: 1, error: toError(thrown) }),
      ),
    forceFlush: settled,
    shutdown: settled,
  };
}
