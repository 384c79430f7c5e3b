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

const WORKFLOWS_OF_RUN = `SELECT runs.correlation_id UNION ALL
  SELECT artifacts.correlation_id FROM json_each(runs.inputs) CROSS JOIN artifacts ON artifacts.id = value`;

/** The conditions of the partial indexes. SQLite uses one only for a query that repeats its condition. */
const IS_HELD = "status IN ('waiting', 'failed')";
const HAS_CALLEES = `status = 'waiting' AND instr(detail, '"callees":')`;

/** A table, and a condition on it that an index answers. */
type Rows = readonly [table: string, ...conditions: Condition[]];

/** Whether `rows` are far fewer than `others`. It counts not many more than the fewer of them. */
function areFewer(db: Connection, rows: Rows, others: Rows): boolean {
  const areBelow = (limit: number, [table, ...conditions]: Rows) => {
    const { sql, values } = where(...conditions);
    return !db.value(`SELECT 1 FROM ${table} ${sql} LIMIT 1 OFFSET ?`, ...values, limit);
  };
  for (let limit = 16; !areBelow(4 * limit, others); limit *= 4)
    if (areBelow(limit, rows)) return true;
  return false;
}

function select<Row>(db: Connection, from: string, query: WorkQuery, ...more: Condition[]): Row[] {
  const { sql, values } = where(["agent = ?", query.agent], ...more);
  return db.all(
    `SELECT * FROM ${from} ${sql} ORDER BY position ${direction(query)} LIMIT ?`,
    ...values,
    limitOf(query.limit),
  );
}

export function selectRuns(db: Connection, query: RunQuery): RunRecord[] {
  const { id, artifactId, correlationId, involving, originId, statuses } = query;
  const byStatus = (id ?? artifactId ?? originId) === undefined && rowsByStatus(query);
  const workflow = correlationId ?? involving;
  const ofWorkflow: Rows = [involving ? "artifacts" : "runs", ["correlation_id = ?", workflow]];
  // A long workflow has few unfinished runs, and a busy board has many.
  if (byStatus && (workflow === undefined || areFewer(db, byStatus, ofWorkflow))) {
    const [table, ...conditions] = byStatus;
    return select<RunRow>(
      db,
      table,
      query,
      ...conditions,
      ["+correlation_id = ?", correlationId],
      [`? IN (${WORKFLOWS_OF_RUN})`, involving],
    ).map(fromRunRow);
  }
  return select<RunRow>(
    db,
    "runs",
    query,
    ["id = ?", id],
    ["position IN (SELECT run FROM run_inputs WHERE artifact_id = ?)", artifactId],
    ["correlation_id = ?", correlationId],
    [`position IN (${INVOLVING})`, involving],
    ["inputs = '[]' AND json_extract(detail, '$.originId') = ?", originId],
    anyOf("+status", statuses),
  ).map(fromRunRow);
}

/** The narrowest partial index for a query's statuses, if all of them are unfinished. */
function rowsByStatus({ statuses, agent, callee }: RunQuery): Rows | undefined {
  if (!statuses?.every((status) => UNFINISHED.includes(status))) return undefined;
  // These two are not named, because a file of version 1 lacks them.
  if (callee !== undefined && statuses.join() === "waiting")
    return ["runs", [`${HAS_CALLEES} AND instr(detail, ?)`, JSON.stringify(callee)]];
  if (agent !== undefined && !statuses.includes("queued"))
    return ["runs", anyOf(`${IS_HELD} AND status`, statuses), ["agent = ?", agent]];
  return ["runs INDEXED BY runs_unfinished", anyOf(`${IS_UNFINISHED} AND status`, statuses)];
}

export async function selectDeliveries(db: Connection, query: WorkQuery): Promise<Delivery[]> {
  const { artifactId, correlationId } = query;
  const startsFromDeliveries =
    artifactId !== undefined ||
    (correlationId !== undefined &&
      areFewer(db, ["deliveries"], ["artifacts", ["correlation_id = ?", correlationId]]));
  const rows = select<DeliveryRow>(
    db,
    "deliveries",
    query,
    ["artifact_id = ?", artifactId],
    [
      startsFromDeliveries
        ? "(SELECT correlation_id FROM artifacts WHERE id = artifact_id) = ?"
        : "artifact_id IN (SELECT id FROM artifacts WHERE correlation_id = ?)",
      correlationId,
    ],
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
