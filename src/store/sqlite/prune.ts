import type { PruneRule } from "../backend.js";
import { JOURNAL_PREFIX } from "../journal.js";
import { IS_UNFINISHED, originIdsIn } from "../rows.js";
import { lastSeq } from "./commit.js";
import type { Connection } from "./connection.js";
import { forgetEmptyPeriods, LAST_BEFORE } from "./periods.js";
import { LIST, limitOf } from "./where.js";
import type { WriteQueue } from "./write-queue.js";

/** Does a short piece of work as a transaction, in its turn among the commits. */
type Slice = <Result>(work: () => Result) => Promise<Result>;

/** How many rows one slice looks at, and how many it removes. */
const SCANNED = 8000;
const REMOVED = 1000;

/** Applies `StoreBackend.prune` in slices, each a transaction that leaves the board consistent. */
export async function prune(db: Connection, rule: PruneRule, queue: WriteQueue): Promise<number> {
  const slice: Slice = (work) => queue.alone(() => db.transaction(work));
  const removed = await pruneArtifacts(db, rule, slice, () => queue.artifactsPromised());
  if (!rule.types) await pruneRunsWithoutInputs(db, rule, slice);
  await pruneWorkflowState(db, slice);
  return removed;
}

async function pruneArtifacts(
  db: Connection,
  { before, keep, types }: PruneRule,
  slice: Slice,
  promised: () => string[],
): Promise<number> {
  const [ofType, ...typeList] = types ? [`type IN ${LIST}`, JSON.stringify(types)] : ["true"];
  const newest = `SELECT seq FROM artifacts WHERE ${ofType} ORDER BY seq DESC LIMIT 1 OFFSET ?`;
  const { surplus, end } = await slice(() => {
    const offset = limitOf(keep);
    const surplus = (offset < 0 ? undefined : db.value<number>(newest, ...typeList, offset)) ?? 0;
    const aged = before === undefined ? 0 : db.value<number>(`SELECT ${LAST_BEFORE}`, before);
    return { surplus, end: Math.max(surplus, aged ?? 0) };
  });
  // An origin without open work gets none later, so one look is enough for the artifacts up to `end`.
  const origins = end > 0 ? await slice(() => neededOrigins(db)) : [];
  let removed = 0;
  for (let cursor = 0; cursor < end; ) {
    await slice(() => {
      const first = db.value<number>("SELECT min(seq) FROM artifacts WHERE seq > ?", cursor) ?? end;
      const last = Math.min(first + SCANNED, end);
      const doomed = db.all<{ seq: number; id: string }>(
        `SELECT seq, id FROM artifacts
         WHERE seq BETWEEN ? AND ? AND (seq <= ? OR created_at < ?) AND id NOT IN ${LIST} AND +${ofType}
           AND NOT EXISTS (SELECT 1 FROM deliveries WHERE artifact_id = artifacts.id)
           AND NOT EXISTS (
             SELECT 1 FROM run_inputs CROSS JOIN runs ON position = run
             WHERE artifact_id = artifacts.id AND ${IS_UNFINISHED})
         ORDER BY seq LIMIT ${REMOVED}`,
        first,
        last,
        surplus,
        before ?? null,
        JSON.stringify(promised().concat(origins)),
        ...typeList,
      );
      if (doomed.length > 0) remove(db, doomed);
      removed += doomed.length;
      cursor = doomed[REMOVED - 1]?.seq ?? last;
    });
  }
  if (removed > 0) await slice(() => forgetEmptyPeriods(db, end));
  return removed;
}

function neededOrigins(db: Connection): string[] {
  return originIdsIn(
    db.all<{ json: string }>(
      `SELECT envelope AS json FROM deliveries CROSS JOIN artifacts ON artifacts.id = artifact_id
       UNION ALL
       SELECT envelope FROM runs CROSS JOIN json_each(inputs) AS input
         CROSS JOIN artifacts ON artifacts.id = input.value WHERE ${IS_UNFINISHED}
       UNION ALL
       SELECT detail FROM runs WHERE ${IS_UNFINISHED} AND +inputs = '[]'`,
    ),
  );
}

function remove(db: Connection, artifacts: { seq: number; id: string }[]): void {
  const seqs = JSON.stringify(artifacts.map(({ seq }) => seq));
  const ids = JSON.stringify(artifacts.map(({ id }) => id));
  db.run("UPDATE pruned SET highest_seq = ?", lastSeq(db));
  db.run(`DELETE FROM artifacts WHERE seq IN ${LIST}`, seqs);
  db.run(`DELETE FROM large_values WHERE seq IN ${LIST}`, seqs);
  db.run(`DELETE FROM drops WHERE artifact_id IN ${LIST}`, ids);

  // A run that stays keeps all its rows in run_inputs, so that it is still found by any of them.
  const runs = db.value<string>(
    `SELECT json_group_array(position) FROM runs
     WHERE position IN (SELECT run FROM run_inputs WHERE artifact_id IN ${LIST})
       AND NOT EXISTS (
         SELECT 1 FROM json_each(inputs) AS input CROSS JOIN artifacts ON artifacts.id = input.value)`,
    ids,
  ) as string;
  db.run(
    `DELETE FROM run_inputs WHERE (artifact_id, run) IN (
       SELECT input.value, position FROM runs, json_each(inputs) AS input WHERE position IN ${LIST})`,
    runs,
  );
  db.run(`DELETE FROM runs WHERE position IN ${LIST}`, runs);
}

async function pruneRunsWithoutInputs(
  db: Connection,
  { before, keep }: PruneRule,
  slice: Slice,
): Promise<void> {
  const finished = `SELECT position FROM runs INDEXED BY runs_without_inputs
    WHERE inputs = '[]' AND NOT ${IS_UNFINISHED}`;
  const removeAll = async (selected: string, value: number) => {
    const sql = `DELETE FROM runs WHERE position IN (${selected})`;
    while ((await slice(() => db.run(sql, value))) === REMOVED);
  };
  if (keep !== undefined && limitOf(keep) >= 0) {
    await removeAll(
      `${finished} ORDER BY ended_at DESC, position DESC LIMIT ${REMOVED} OFFSET ?`,
      keep,
    );
  }
  if (before !== undefined) {
    await removeAll(`${finished} AND coalesce(ended_at, 0) < ? LIMIT ${REMOVED}`, before);
  }
}

async function pruneWorkflowState(db: Connection, slice: Slice): Promise<void> {
  const isWorkflowGone = `NOT EXISTS (SELECT 1 FROM artifacts WHERE correlation_id = owner)
    AND NOT EXISTS (
      SELECT 1 FROM runs INDEXED BY runs_by_workflow WHERE correlation_id = owner AND ${IS_UNFINISHED})`;
  const rest = `substr(state.key, ${JOURNAL_PREFIX.length + 1})`;
  const isRunGone = `state.key GLOB '${JOURNAL_PREFIX}*'
    AND NOT EXISTS (SELECT 1 FROM runs WHERE id = substr(${rest}, 1, instr(${rest} || ':', ':') - 1))`;
  const end = db.value<number>("SELECT max(position) FROM state") ?? 0;
  for (let cursor = 0; cursor < end; ) {
    await slice(() => {
      const next = `SELECT position FROM state WHERE position > ? ORDER BY position LIMIT 1 OFFSET ${REMOVED}`;
      const last = db.value<number>(next, cursor) ?? end;
      db.run(
        `DELETE FROM state WHERE position > ? AND position <= ? AND +scope = 'workflow'
           AND (${isWorkflowGone} OR ${isRunGone})`,
        cursor,
        last,
      );
      cursor = last;
    });
  }
}

/** Moves free pages to the file's end and cuts them off, which needs no room for a second copy. */
export async function vacuum(db: Connection, queue: WriteQueue): Promise<void> {
  const free = () => db.pragma<number>("freelist_count") ?? 0;
  for (let left = await queue.alone(free); left > 0; left -= REMOVED) {
    await queue.alone(() => db.transaction(() => db.pragma(`incremental_vacuum(${REMOVED})`)));
  }
  await queue.alone(() => db.withoutWaiting(() => db.pragma("wal_checkpoint(TRUNCATE)")));
}
