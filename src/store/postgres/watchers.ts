/*
 * The table `watchers` has a row for each pending `stream()` and `follow()`. A member learns with
 * its claim whether another one watches a run, and only then writes that run's chunks to the log.
 */
import type { Change } from "../change.js";
import { escapeText } from "../rows.js";
import type { Database } from "./database.js";
import { type Statement, sql } from "./pipeline.js";

/** Returns what a change does to watchers. `member` is the process that commits it. */
export function watcherStatements(
  schema: string,
  member: string | undefined,
  { watcher }: Change,
): Statement[] {
  if (!watcher || !member) return [];
  const { id, correlationId, partial } = watcher;
  const sql = `INSERT INTO ${schema}.watchers VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`;
  return [[sql, id, member, escapeText(correlationId), partial]];
}

/**
 * Returns the statement that selects those of some runs which another live member watches, as rows
 * of `run` and `partial`. A run is also watched through its inputs, which a batch takes from many workflows.
 */
export function watchedRunsStatement(
  schema: string,
  member: string,
  runIds: readonly string[],
): Statement {
  return [
    sql`SELECT runs.id AS run, watched.partial FROM ${schema}.runs, LATERAL (
       SELECT bool_or(partial) AS partial FROM ${schema}.watchers
       WHERE member <> $2 AND member IN (SELECT id FROM ${schema}.members)
         AND correlation_id = ANY (runs.correlation_id || ARRAY(
           SELECT correlation_id FROM ${schema}.artifacts
           WHERE id = ANY (ARRAY(SELECT jsonb_array_elements_text(inputs)))))) AS watched
     WHERE runs.id = ANY ($1) AND watched.partial IS NOT NULL AND EXISTS (SELECT FROM ${schema}.watchers)`,
    runIds,
    member,
  ];
}

export async function removeWatcher(db: Database, id: string): Promise<void> {
  await db.sendWithRetry([`DELETE FROM ${db.schema}.watchers WHERE id = $1`, id]);
}

/** Deletes the watchers of members that are gone. */
export async function trimWatchers(db: Database): Promise<void> {
  const { schema } = db;
  await db.sendWithRetry([
    `DELETE FROM ${schema}.watchers WHERE member NOT IN (SELECT id FROM ${schema}.members)`,
  ]);
}
