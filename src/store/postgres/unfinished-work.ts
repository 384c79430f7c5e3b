import type { Progress, Snapshot } from "../cluster.js";
import { fromRunRow, type RunRow } from "../rows.js";
import { RUN_COLUMNS } from "./base64-rows.js";
import { COMMIT, type Database } from "./database.js";
import { canRun, offersOf, oldestLeftToRival, rivalsOf } from "./offers.js";
import { deliveriesOf, type OpenDeliveryRow, openDeliveriesStatement } from "./queries.js";

type SnapshotRows = [
  [{ position: number; seq: number }],
  { agent: string; count: number }[],
  OpenDeliveryRow[],
  RunRow[],
];

/**
 * Implements `Cluster.snapshot`. All reads share one transaction, so they see the same log
 * position.
 */
export async function readSnapshot(db: Database, agents: readonly string[]): Promise<Snapshot> {
  const { schema } = db;
  const results = await db.sendWithRetry(
    ["BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"],
    [`SELECT position, seq FROM ${schema}.head`],
    [`SELECT agent, count(*) FROM ${schema}.runs WHERE status = 'queued' GROUP BY agent`],
    openDeliveriesStatement(schema, [["agent = ANY (?)", agents]]),
    [
      `SELECT ${RUN_COLUMNS} FROM ${schema}.runs WHERE status = 'waiting' AND agent = ANY ($1) ORDER BY position`,
      agents,
    ],
    COMMIT,
  );
  const [[head], queued, open, waiting] = results.slice(1) as SnapshotRows;
  return {
    ...head,
    queued: new Map(queued.map(({ agent, count }) => [agent, count])),
    open: await deliveriesOf(db, open),
    waiting: waiting.map(fromRunRow),
  };
}

/**
 * Implements `Cluster.progress`. Runs and deliveries are read in one statement. With two, a
 * delivery that became a run in between could be missed by both, and the board would look idle.
 */
export async function readProgress(db: Database, member?: string): Promise<Progress> {
  const { schema } = db;
  const results = await db.retryPrepared((send) =>
    send(
      ...db.begin("non-durable"),
      [
        `WITH offered AS (
           SELECT agent COLLATE "C", subscriptions, versions, candidate, gathers FROM ${offersOf(schema)}
           WHERE $1::uuid IS NULL OR id = $1)
         SELECT position,
           EXISTS (
             SELECT FROM offered, LATERAL (
               SELECT FROM ${schema}.runs WHERE status = 'queued' AND agent = offered.agent
                 AND ${canRun("offered")} LIMIT 1) AS run
           ) AS "hasQueued",
           least((SELECT min((
              SELECT min(entry) FROM ${schema}.deliveries WHERE agent = offered.agent
                AND entry > coalesce((SELECT matched FROM ${schema}.leaders WHERE agent = offered.agent), 0)))
            FROM offered WHERE candidate),
            (SELECT min(seen) + 1 FROM offered, LATERAL (
               SELECT coalesce((SELECT matched FROM ${schema}.leaders WHERE agent = offered.agent), 0) AS seen) AS leader
             WHERE gathers AND seen < head.position
               AND EXISTS (SELECT FROM ${schema}.deliveries WHERE agent = offered.agent)),
            (SELECT min(${oldestLeftToRival(schema)}) FROM ${rivalsOf(schema)}
             WHERE $1 IS NULL OR rival.id = $1)) AS unmatched,
           EXISTS (SELECT FROM ${schema}.outbox) AS "hasOutbox"
         FROM ${schema}.head`,
        member,
      ],
      COMMIT,
    ),
  );
  const [found] = results[2] as [Progress];
  return { ...found, unmatched: found.unmatched ?? undefined };
}
