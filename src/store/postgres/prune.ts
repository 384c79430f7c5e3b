import type { PruneRule } from "../backend.js";
import { JOURNAL_PREFIX } from "../journal.js";
import { IS_UNFINISHED, originIdsIn, TABLES } from "../rows.js";
import { pruneBudgets } from "./budgets.js";
import { COMMIT, type Database } from "./database.js";
import { trimLog } from "./log.js";
import { unusedLists } from "./parent-lists.js";
import type { Statement } from "./pipeline.js";
import { clampToBigint } from "./queries.js";

/** The most rows that one transaction deletes. Commits wait for the write lock meanwhile. */
const ROWS_PER_TRANSACTION = 500;

/**
 * Finds candidates without the write lock, then checks and deletes them under the lock in small
 * transactions. The board is consistent after each one.
 */
export async function prune(db: Database, rule: PruneRule): Promise<number> {
  const removed = await pruneArtifacts(db, rule);
  if (!rule.types) await pruneRunsWithoutInputs(db, rule);
  await pruneWorkflowState(db);
  await pruneBudgets(db);
  await trimLog(db);
  await deleteUnused(db, unusedLists(db.schema), "key");
  return removed;
}

/**
 * Makes the space of deleted rows reusable. Only free space at the end of a table's file goes back
 * to the operating system.
 */
export async function vacuum(db: Database): Promise<void> {
  const tables = [...TABLES, "parent_lists", "state_items", "log"];
  await db.query(`VACUUM (ANALYZE) ${tables.map((table) => `${db.schema}.${table}`).join(", ")}`);
}

async function pruneArtifacts(db: Database, { before, keep, types }: PruneRule): Promise<number> {
  const { schema } = db;
  const [newestExcess] =
    keep === undefined
      ? []
      : await db.query<{ seq: number }>(
          `SELECT seq FROM ${schema}.artifacts WHERE $2::text[] IS NULL OR type = ANY ($2) ORDER BY seq DESC LIMIT 1 OFFSET $1`,
          clampToBigint(keep),
          types,
        );
  if (!newestExcess && before === undefined) return 0;
  // An origin without open work gets none later, so one look is enough for the artifacts up to `head`.
  const [head] = await db.query<{ seq: number }>(`SELECT seq FROM ${schema}.head`);
  const origins = new Set(await neededOrigins(db));
  let removed = 0;
  for (let cursor: number | undefined = 0; cursor !== undefined; ) {
    const found: { seq: number; id: string }[] = await db.query(
      `SELECT seq, id FROM ${schema}.artifacts WHERE seq > $1 AND seq <= $4 AND (seq <= $2 OR created_at < $3)
         AND ($5::text[] IS NULL OR type = ANY ($5)) ORDER BY seq LIMIT ${ROWS_PER_TRANSACTION}`,
      cursor,
      newestExcess?.seq ?? 0,
      before,
      head?.seq,
      types,
    );
    const candidates = found.filter(({ id }) => !origins.has(id));
    if (candidates.length > 0)
      removed += (await deleteUnderLock(db, deleteArtifactsStatement(schema, candidates))).length;
    cursor = found[ROWS_PER_TRANSACTION - 1]?.seq;
  }
  return removed;
}

async function neededOrigins(db: Database): Promise<string[]> {
  const { schema } = db;
  return originIdsIn(
    await db.query<{ json: string }>(
      `SELECT envelope AS json FROM ${schema}.artifacts WHERE id = ANY (ARRAY(
         SELECT artifact_id FROM ${schema}.deliveries
         UNION SELECT jsonb_array_elements_text(inputs) FROM ${schema}.runs WHERE ${IS_UNFINISHED}))
       UNION ALL
       SELECT detail FROM ${schema}.runs WHERE ${IS_UNFINISHED} AND inputs = '[]'`,
    ),
  );
}

/**
 * Returns the statement that deletes those of the artifacts that no unfinished work needs. It also
 * deletes their drops, and the finished runs that have no input left.
 */
function deleteArtifactsStatement(
  schema: string,
  artifacts: readonly { seq: number }[],
): Statement {
  // OFFSET 0 makes the planner do one index lookup for each artifact, instead of a join that reads
  // all unfinished work.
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

/** Needs no write lock, because a finished run never changes again. */
async function pruneRunsWithoutInputs(db: Database, { before, keep }: PruneRule): Promise<void> {
  const finished = `${db.schema}.runs WHERE inputs = '[]' AND NOT ${IS_UNFINISHED}`;
  if (keep !== undefined) {
    await db.query(
      `DELETE FROM ${db.schema}.runs WHERE id IN (
         SELECT id FROM ${finished} ORDER BY ended_at DESC NULLS LAST, position DESC OFFSET $1)`,
      clampToBigint(keep),
    );
  }
  if (before !== undefined)
    await db.query(`DELETE FROM ${finished} AND coalesce(ended_at, 0) < $1`, before);
}

async function pruneWorkflowState(db: Database): Promise<void> {
  const { schema } = db;
  await pruneState(
    db,
    `NOT EXISTS (SELECT FROM ${schema}.artifacts WHERE correlation_id = owner)
     AND NOT EXISTS (SELECT FROM ${schema}.runs WHERE correlation_id = owner AND ${IS_UNFINISHED})`,
  );
  await pruneState(
    db,
    `starts_with(state.key, '${JOURNAL_PREFIX}')
     AND NOT EXISTS (SELECT FROM ${schema}.runs WHERE runs.id = split_part(state.key, ':', 2) COLLATE "C")`,
  );
}

function pruneState(db: Database, condition: string): Promise<void> {
  return deleteUnused(db, `${db.schema}.state WHERE scope = 'workflow' AND ${condition}`, "id");
}

/** `unused` is a table with a WHERE clause, and `key` is its primary key. */
async function deleteUnused(db: Database, unused: string, key: string): Promise<void> {
  const rows = await db.query<{ id: string }>(`SELECT ${key} AS id FROM ${unused}`);
  for (let start = 0; start < rows.length; start += ROWS_PER_TRANSACTION) {
    await deleteUnderLock(db, [
      `DELETE FROM ${unused} AND ${key} = ANY ($1)`,
      rows.slice(start, start + ROWS_PER_TRANSACTION).map(({ id }) => id),
    ]);
  }
}

async function deleteUnderLock(db: Database, statement: Statement): Promise<unknown[]> {
  // `Database.begin` turns bitmap scans off, but the GIN index on `inputs` needs them.
  const [, rows] = await db.retryPrepared((send) =>
    db.beginLocked<[unknown[], unknown[]]>(
      send,
      ["SET LOCAL enable_bitmapscan = on"],
      statement,
      COMMIT,
    ),
  );
  return rows;
}
