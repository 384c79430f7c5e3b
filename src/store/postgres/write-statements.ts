import type { Delivery, Drop, RunRecord } from "../../board/work.js";
import type { StateKey } from "../change.js";
import { escapeText, toRunRow } from "../rows.js";
import { stateId } from "./base64-rows.js";
import { type Statement, sql } from "./pipeline.js";

type NewDelivery = Omit<Delivery, "artifact"> & { readonly artifactId: string };

/** A state entry whose value is in base64. */
type NewState = StateKey & { readonly value: string };

/**
 * Returns one statement that gets all the rows as one JSON parameter, or no statement if there are
 * no rows.
 */
function withRows(text: string, rows: readonly object[]): Statement[] {
  return rows.length === 0 ? [] : [[text, JSON.stringify(rows)]];
}

/**
 * Returns SQL that inserts the JSON array of artifact rows in `$1`. The SQL expression `offset` is
 * added to each `seq`.
 */
export function insertArtifactsSql(schema: string, offset = "0"): string {
  return sql`INSERT INTO ${schema}.artifacts
    SELECT seq + ${offset}, id, type, produced_by, correlation_id, created_at, idempotency_key, key_hash,
      tags, envelope, decode(metadata, 'base64'), decode(payload, 'base64'), parent_list
    FROM json_to_recordset($1::text::json) AS given (seq bigint, id text, type text, produced_by text,
      correlation_id text, created_at float8, idempotency_key text, key_hash text, tags text,
      envelope text, metadata text, payload text, parent_list text)`;
}

/** The columns of a new run that decide who claims it, and how. */
export interface RunPlacement {
  readonly needs_job: boolean;
  readonly may_have_steps?: boolean;
  readonly versions?: Readonly<Record<string, number>>;
}

export function upsertRuns(
  schema: string,
  runs: readonly RunRecord[],
  placementOf: (run: RunRecord) => RunPlacement | undefined,
): Statement[] {
  return withRows(
    sql`INSERT INTO ${schema}.runs (id, agent, subscription, correlation_id, status, due_at, ended_at, inputs, detail, needs_job, versions, may_have_steps)
     SELECT id, agent, subscription, correlation_id, status, due_at, ended_at, inputs::jsonb, detail,
       coalesce(needs_job, false), versions, coalesce(may_have_steps, false)
     FROM json_to_recordset($1) AS given (id text, agent text, subscription text, correlation_id text,
       status text, due_at float8, ended_at float8, inputs text, detail text, needs_job boolean, versions jsonb,
       may_have_steps boolean)
     ON CONFLICT (id) DO UPDATE SET status = excluded.status, due_at = excluded.due_at,
       ended_at = excluded.ended_at, detail = excluded.detail, needs_job = excluded.needs_job`,
    runs.map((run) => ({
      ...toRunRow(run),
      subscription: run.subscription && escapeText(run.subscription),
      due_at: run.dueAt,
      ...placementOf(run),
    })),
  );
}

export function insertClaims(
  schema: string,
  member: string,
  runs: readonly RunRecord[],
): Statement {
  return [
    sql`INSERT INTO ${schema}.holds SELECT *, $3::uuid FROM unnest($1::text[], $2::text[])`,
    runs.map(({ id }) => id),
    runs.map(({ agent }) => agent),
    member,
  ];
}

export function insertDeliveries(schema: string, deliveries: readonly NewDelivery[]): Statement[] {
  return withRows(
    sql`INSERT INTO ${schema}.deliveries (id, artifact_id, agent, subscription, at, entry)
     SELECT *, (SELECT position FROM ${schema}.head)
     FROM json_to_recordset($1) AS given (id text, "artifactId" text, agent text, subscription text, at float8)`,
    deliveries.map(({ id, artifactId, agent, subscription, at }) => ({
      id: escapeText(id),
      artifactId,
      agent,
      subscription: subscription && escapeText(subscription),
      at,
    })),
  );
}

export function insertDrops(schema: string, drops: readonly Drop[]): Statement[] {
  return withRows(
    sql`INSERT INTO ${schema}.drops (artifact_id, agent, correlation_id, reason)
     SELECT * FROM json_to_recordset($1) AS given ("artifactId" text, agent text, "correlationId" text, reason text)`,
    drops,
  );
}

export function upsertState(schema: string, states: readonly NewState[]): Statement[] {
  return withRows(
    sql`INSERT INTO ${schema}.state (id, scope, owner, key, value)
     SELECT id, scope, owner, key, decode(value, 'base64')
     FROM json_to_recordset($1) AS given (id text, scope text, owner text, key text, value text)
     ON CONFLICT (id) DO UPDATE SET value = excluded.value`,
    states.map((state) => ({ ...state, id: stateId(state), key: escapeText(state.key) })),
  );
}

/** `id` is that of the list in `state`. Values are in base64. */
export function insertStateItems(
  schema: string,
  items: readonly { id: string; value: string }[],
): Statement[] {
  return withRows(
    sql`INSERT INTO ${schema}.state_items (entry, value)
     SELECT id, decode(value, 'base64') FROM json_to_recordset($1) AS given (id text, value text)`,
    items,
  );
}

export function deleteWhere(table: string, column: string, values: readonly string[]): Statement[] {
  return values.length === 0
    ? []
    : [[sql`DELETE FROM ${table} WHERE ${column} = ANY ($1)`, values]];
}
