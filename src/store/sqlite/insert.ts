import { isLongList, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery, Drop, RunRecord } from "../../board/work.js";
import { escapeText, toArtifactRow, toRunRow } from "../rows.js";
import type { Connection } from "./connection.js";
import { insertParentList } from "./parent-lists.js";
import { closePeriodAt } from "./periods.js";

/** A payload and metadata longer than this go to `large_values`, out of the way of scans. */
const LONGEST_INLINE = 1024;

export function insertArtifact(db: Connection, artifact: StoredArtifact): void {
  const { seq, parents } = artifact;
  const row = toArtifactRow(
    artifact,
    isLongList(parents) ? insertParentList(db, seq, parents) : undefined,
  );
  const inline = row.payload.length + (row.metadata?.length ?? 0) <= LONGEST_INLINE;
  db.run(
    "INSERT INTO artifacts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    row.seq,
    row.id,
    row.type,
    row.produced_by,
    row.correlation_id,
    row.created_at,
    row.idempotency_key,
    row.tags,
    row.envelope,
    inline ? row.metadata : null,
    inline ? row.payload : null,
  );
  if (!inline)
    db.run("INSERT INTO large_values VALUES (?, ?, ?)", row.seq, row.metadata, row.payload);
  closePeriodAt(db, row.seq);
}

export function insertRun(db: Connection, run: RunRecord): void {
  const row = toRunRow(run);
  db.run(
    "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
    row.id,
    row.agent,
    row.correlation_id,
    row.status,
    row.ended_at,
    row.inputs,
    row.detail,
  );
  for (const id of run.inputs) {
    db.run("INSERT OR IGNORE INTO run_inputs VALUES (?, last_insert_rowid())", id);
  }
}

export function insertDelivery(
  db: Connection,
  { id, agent, subscription, at }: Omit<Delivery, "artifact">,
  artifactId: string,
): void {
  db.run(
    "INSERT INTO deliveries VALUES (NULL, ?, ?, ?, ?, ?)",
    escapeText(id),
    artifactId,
    agent,
    subscription && escapeText(subscription),
    at,
  );
}

export function insertDrop(
  db: Connection,
  { artifactId, agent, correlationId, reason }: Drop,
): void {
  db.run("INSERT INTO drops VALUES (NULL, ?, ?, ?, ?)", artifactId, agent, correlationId, reason);
}
