import { type Delivery, type Drop, type RunRecord, UNFINISHED } from "../../board/work.js";
import type { RunQuery, WorkQuery } from "../backend.js";
import {
  type DeliveryRow,
  type DropRow,
  fromDeliveryRow,
  fromDropRow,
  fromRunRow,
  IS_UNFINISHED,
  type RunRow,
} from "../rows.js";
import { selectArtifacts } from "./artifacts.js";
import type { Connection } from "./connection.js";
import { anyOf, type Condition, direction, limitOf, where } from "./where.js";

const INVOLVING = `WITH wanted (id) AS (SELECT ?)
  SELECT position FROM runs WHERE correlation_id = (SELECT id FROM wanted)
  UNION ALL
  SELECT run FROM artifacts CROSS JOIN run_inputs ON artifact_id = artifacts.id
  WHERE correlation_id = (SELECT id FROM wanted)`;

function select<Row>(db: Connection, from: string, query: WorkQuery, ...more: Condition[]): Row[] {
  const { sql, values } = where(["agent = ?", query.agent], ...more);
  return db.all(
    `SELECT * FROM ${from} ${sql} ORDER BY position ${direction(query)} LIMIT ?`,
    ...values,
    limitOf(query.limit),
  );
}

export function selectRuns(db: Connection, query: RunQuery): RunRecord[] {
  const { id, artifactId, correlationId, involving, statuses } = query;
  const narrow = (id ?? artifactId ?? correlationId ?? involving) !== undefined;
  const unfinished = !narrow && statuses?.every((status) => UNFINISHED.includes(status));
  return select<RunRow>(
    db,
    unfinished ? "runs INDEXED BY runs_unfinished" : "runs",
    query,
    ["id = ?", id],
    ["position IN (SELECT run FROM run_inputs WHERE artifact_id = ?)", artifactId],
    ["correlation_id = ?", correlationId],
    [`position IN (${INVOLVING})`, involving],
    anyOf(unfinished ? `${IS_UNFINISHED} AND status` : "+status", statuses),
  ).map(fromRunRow);
}

export async function selectDeliveries(db: Connection, query: WorkQuery): Promise<Delivery[]> {
  const rows = select<DeliveryRow>(
    db,
    "deliveries",
    query,
    ["artifact_id = ?", query.artifactId],
    ["artifact_id IN (SELECT id FROM artifacts WHERE correlation_id = ?)", query.correlationId],
  );
  if (rows.length === 0) return [];
  const artifacts = await selectArtifacts(db, { ids: rows.map((row) => row.artifact_id) });
  const byId = new Map(artifacts.map((artifact) => [artifact.id, artifact]));
  return rows.flatMap((row) => {
    // One that was settled and pruned between the two reads is no longer open.
    const artifact = byId.get(row.artifact_id);
    return artifact ? { ...fromDeliveryRow(row), artifact } : [];
  });
}

export function selectDrops(db: Connection, query: WorkQuery): Drop[] {
  return select<DropRow>(
    db,
    "drops",
    query,
    ["artifact_id = ?", query.artifactId],
    ["correlation_id = ?", query.correlationId],
  ).map(fromDropRow);
}
