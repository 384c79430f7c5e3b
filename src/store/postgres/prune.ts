import type { PruneRule } from "../backend.js";
import { IS_UNFINISHED, TABLES } from "../rows.js";
import { COMMIT, type Database } from "./database.js";
import { trim } from "./log.js";
import type { Statement } from "./pipeline.js";
import { bounded } from "./select.js";

/** How many rows one transaction looks at, while commits wait for the lock. */
const SLICE = 500;

/** Finds what may go without the lock, and removes it in slices under it, each leaving the board consistent. */
export async function prune(db: Database, rule: PruneRule): Promise<number> {
  const removed = await pruneArtifacts(db, rule);
  await pruneRunsWithoutInputs(db, rule);
  await pruneWorkflowState(db);
  await trim(db);
  return removed;
}

/** Makes the space of removed rows usable again, and gives back what lies at the ends of the files. */
export async function vacuum(db: Database): Promise<void> {
  const tables = [...TABLES, "log"];
  await db.rows(`VACUUM (ANALYZE) ${tables.map((table) => `${db.schema}.${table}`).join(", ")}`);
}

async function pruneArtifacts(db: Database, { before, keep }: PruneRule): Promise<number> {
  const { schema } = db;
  const [surplus] =
    keep === undefined
      ? []
      : await db.rows<{ seq: number }>(
          `SELECT seq FROM ${schema}.artifacts ORDER BY seq DESC LIMIT 1 OFFSET $1`,
          bounded(keep),
        );
  if (!surplus && before === undefined) return 0;
  let removed = 0;
  for (let cursor: number | undefined = 0; cursor !== undefined; ) {
    const found: { seq: number }[] = await db.rows(
      `SELECT seq FROM ${schema}.artifacts WHERE seq > $1 AND (seq <= $2 OR created_at < $3) ORDER BY seq LIMIT ${SLICE}`,
      cursor,
      surplus?.seq ?? 0,
      before,
    );
    if (found.length > 0) removed += (await underLock(db, removing(schema, found))).length;
    cursor = found[SLICE - 1]?.seq;
  }
  return removed;
}

function removing(schema: string, artifacts: readonly { seq: number }[]): Statement {
  // OFFSET 0 keeps the planner to a look-up for each artifact, however much work is open.
  const runsOf = (id: string) =>
    `(SELECT id, status, inputs FROM ${schema}.runs WHERE inputs @> to_jsonb(${id}) OFFSET 0) AS run`;
  return [
    `WITH gone AS (
       DELETE FROM ${schema}.artifacts WHERE seq = ANY ($1)
         AND NOT EXISTS (SELECT FROM ${schema}.deliveries WHERE artifact_id = artifacts.id OFFSET 0)
         AND NOT EXISTS (SELECT FROM ${runsOf("artifacts.id")} WHERE ${IS_UNFINISHED})
       RETURNING id, seq),
     drops AS (DELETE FROM ${schema}.drops WHERE artifact_id = ANY (ARRAY(SELECT id FROM gone))),
     finished AS (
       DELETE FROM ${schema}.runs WHERE id = ANY (ARRAY(
         SELECT run.id FROM gone, LATERAL ${runsOf("gone.id")}
         WHERE NOT EXISTS (
           SELECT FROM ${schema}.artifacts
           WHERE id = ANY (ARRAY(SELECT jsonb_array_elements_text(run.inputs)))
             AND seq <> ALL (ARRAY(SELECT seq FROM gone))))))
     SELECT FROM gone`,
    artifacts.map(({ seq }) => seq),
  ];
}

/** A finished run never changes again, so this needs no lock. */
async function pruneRunsWithoutInputs(db: Database, { before, keep }: PruneRule): Promise<void> {
  const finished = `${db.schema}.runs WHERE inputs = '[]' AND NOT ${IS_UNFINISHED}`;
  if (keep !== undefined) {
    await db.rows(
      `DELETE FROM ${db.schema}.runs WHERE id IN (
         SELECT id FROM ${finished} ORDER BY ended_at DESC NULLS LAST, position DESC OFFSET $1)`,
      bounded(keep),
    );
  }
  if (before !== undefined)
    await db.rows(`DELETE FROM ${finished} AND coalesce(ended_at, 0) < $1`, before);
}

async function pruneWorkflowState(db: Database): Promise<void> {
  const orphans = `${db.schema}.state WHERE scope = 'workflow'
    AND NOT EXISTS (SELECT FROM ${db.schema}.artifacts WHERE correlation_id = owner)
    AND NOT EXISTS (SELECT FROM ${db.schema}.runs WHERE correlation_id = owner AND ${IS_UNFINISHED})`;
  const ids = (await db.rows<{ id: string }>(`SELECT id FROM ${orphans}`)).map(({ id }) => id);
  for (let start = 0; start < ids.length; start += SLICE) {
    await underLock(db, [
      `DELETE FROM ${orphans} AND id = ANY ($1)`,
      ids.slice(start, start + SLICE),
    ]);
  }
}

async function underLock(db: Database, statement: Statement): Promise<unknown[]> {
  // The index on inputs can only be read through a bitmap.
  const [, rows] = await db.repeatable((send) =>
    db.locked<[unknown[], unknown[]]>(
      send,
      ["SET LOCAL enable_bitmapscan = on"],
      statement,
      COMMIT,
    ),
  );
  return rows;
}
