import type { Delivery, Drop, RunRecord } from "../../board/work.js";
import type { RunQuery, WorkQuery } from "../backend.js";
import type { StateKey } from "../change.js";
import {
  type DeliveryRow,
  type DropRow,
  fromDeliveryRow,
  fromDropRow,
  fromRunRow,
  type RunRow,
} from "../rows.js";
import type { Database } from "./database.js";
import type { Statement } from "./pipeline.js";
import { anyOf, type Condition, page, select } from "./select.js";
import {
  ARTIFACT_COLUMNS,
  fromWire,
  RUN_COLUMNS,
  stateId,
  valueFromWire,
  type WireArtifact,
} from "./wire.js";

export type OpenRow = WireArtifact & Omit<DeliveryRow, "id"> & { readonly delivery_id: string };

export async function selectRuns(db: Database, query: RunQuery): Promise<RunRecord[]> {
  const conditions: Condition[] = [
    ["id = ?", query.id],
    ["agent = ?", query.agent],
    ["inputs @> to_jsonb(?::text)", query.artifactId],
    ["correlation_id = ?", query.correlationId],
    anyOf("status", query.statuses),
  ];
  const start = `SELECT ${RUN_COLUMNS} FROM ${db.schema}.runs`;
  return (await db.rows<RunRow>(...select(start, conditions, page("position", query)))).map(
    fromRunRow,
  );
}

/** Selects open deliveries with their artifacts, as {@link OpenRow}s. */
export function openDeliveries(
  schema: string,
  conditions: Condition[],
  query: WorkQuery = {},
): Statement {
  return select(
    `SELECT ${ARTIFACT_COLUMNS}, delivery_id, artifact_id, agent, subscription, at
     FROM ${schema}.deliveries AS delivery (position, delivery_id) JOIN ${schema}.artifacts ON id = artifact_id`,
    conditions,
    page("position", query),
  );
}

export function fromOpenRow(row: OpenRow): Delivery {
  return { ...fromDeliveryRow({ ...row, id: row.delivery_id }), artifact: fromWire(row) };
}

export async function selectDeliveries(db: Database, query: WorkQuery): Promise<Delivery[]> {
  return (await db.rows<OpenRow>(...openDeliveries(db.schema, about(query), query))).map(
    fromOpenRow,
  );
}

export async function selectDrops(db: Database, query: WorkQuery): Promise<Drop[]> {
  const statement = select(
    `SELECT * FROM ${db.schema}.drops`,
    about(query),
    page("position", query),
  );
  return (await db.rows<DropRow>(...statement)).map(fromDropRow);
}

export async function readState(db: Database, key: StateKey): Promise<unknown> {
  const [row] = await db.rows<{ value: string }>(
    `SELECT encode(value, 'base64') AS value FROM ${db.schema}.state WHERE id = $1`,
    stateId(key),
  );
  return row && valueFromWire(row.value);
}

function about({ agent, artifactId, correlationId }: WorkQuery): Condition[] {
  return [
    ["agent = ?", agent],
    ["artifact_id = ?", artifactId],
    ["correlation_id = ?", correlationId],
  ];
}
