import type { DuckDBConnection } from "@duckdb/node-api";
import type { HrTime } from "@opentelemetry/api";
import type { ReadableSpan } from "@opentelemetry/sdk-trace";

const COLUMNS = {
  trace_id: "VARCHAR NOT NULL",
  span_id: "VARCHAR NOT NULL",
  parent_id: "VARCHAR",
  name: "VARCHAR NOT NULL",
  service: "VARCHAR",
  operation: "VARCHAR",
  kind: "VARCHAR",
  start_time: "BIGINT NOT NULL",
  end_time: "BIGINT NOT NULL",
  duration_ms: "DOUBLE NOT NULL",
  status_code: "VARCHAR NOT NULL",
  status_description: "VARCHAR",
  attributes: "JSON",
  events: "JSON",
  links: "JSON",
  resource: "JSON",
  created_at: "TIMESTAMPTZ",
} as const;

export const COLUMN_NAMES = Object.keys(COLUMNS) as (keyof typeof COLUMNS)[];

export const CREATE_TABLE = `CREATE TABLE IF NOT EXISTS spans (${COLUMN_NAMES.map(
  (name) => `${name} ${COLUMNS[name]}`,
).join(", ")})`;

/** Every value is text, which DuckDB casts: nanoseconds do not fit in a number. */
export type Row = Record<keyof typeof COLUMNS, string | undefined>;

const KINDS = ["INTERNAL", "SERVER", "CLIENT", "PRODUCER", "CONSUMER"];
const STATUSES = ["UNSET", "OK", "ERROR"];

const nanos = ([seconds, rest]: HrTime) =>
  String(BigInt(Math.trunc(seconds)) * 1_000_000_000n + BigInt(Math.round(rest)));

/** DuckDB refuses JSON that holds half a surrogate pair, which is the only kind that gets escaped. */
const json = (value: unknown) =>
  JSON.stringify(value).replace(/\\\\|\\ud[89a-f][\da-f]{2}/g, (found) =>
    found === "\\\\" ? found : "\ufffd",
  );

export function toRows(spans: readonly ReadableSpan[]): Row[] {
  const now = new Date().toISOString();
  return spans.map((span) => {
    const { attributes, status, duration } = span;
    // Version 1 of the SDK has other names for two fields.
    const old = span as { parentSpanId?: string; instrumentationLibrary?: { name: string } };
    const scope = span.instrumentationScope ?? old.instrumentationLibrary;
    return {
      trace_id: span.spanContext().traceId,
      span_id: span.spanContext().spanId,
      parent_id: span.parentSpanContext?.spanId ?? old.parentSpanId,
      name: String(span.name),
      service: String(attributes["flock.service"] ?? scope.name),
      operation: String(attributes["flock.operation"] ?? span.name),
      kind: KINDS[span.kind],
      start_time: nanos(span.startTime),
      end_time: nanos(span.endTime),
      duration_ms: String(duration[0] * 1e3 + duration[1] / 1e6),
      status_code: STATUSES[status.code] ?? "UNSET",
      status_description: status.message,
      attributes: json(attributes),
      events: json(
        span.events.map(({ name, time, attributes = {} }) => ({
          name,
          timestamp: nanos(time),
          attributes,
        })),
      ),
      links: json(
        span.links.map(({ context, attributes = {} }) => ({
          trace_id: context.traceId,
          span_id: context.spanId,
          attributes,
        })),
      ),
      resource: json(span.resource.attributes),
      created_at: now,
    };
  });
}

export async function append(connection: DuckDBConnection, rows: readonly Row[]): Promise<void> {
  const appender = await connection.createAppender("spans");
  try {
    for (const row of rows) {
      for (const name of COLUMN_NAMES) {
        const value = row[name];
        if (typeof value === "string") appender.appendVarchar(value);
        else appender.appendNull();
      }
      appender.endRow();
    }
  } finally {
    appender.closeSync();
  }
}
