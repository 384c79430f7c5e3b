import type { Progress, Snapshot } from "../cluster.js";
import { fromRunRow, type RunRow } from "../rows.js";
import { COMMIT, type Database } from "./database.js";
import { offersOf } from "./members.js";
import { RUN_COLUMNS } from "./wire.js";
import { fromOpenRow, type OpenRow, openDeliveries } from "./work.js";

type Found = [
  [{ position: number; seq: number }],
  { agent: string; count: number }[],
  OpenRow[],
  RunRow[],
];

export async function snapshot(db: Database, agents: readonly string[]): Promise<Snapshot> {
  const { schema } = db;
  const results = await db.upkeep(
    ["BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"],
    [`SELECT position, seq FROM ${schema}.head`],
    [`SELECT agent, count(*) FROM ${schema}.runs WHERE status = 'queued' GROUP BY agent`],
    openDeliveries(schema, [["agent = ANY (?)", agents]]),
    [
      `SELECT ${RUN_COLUMNS} FROM ${schema}.runs WHERE status = 'waiting' AND agent = ANY ($1) ORDER BY position`,
      agents,
    ],
    COMMIT,
  );
  const [[head], queued, open, waiting] = results.slice(1) as Found;
  return {
    ...head,
    queued: new Map(queued.map(({ agent, count }) => [agent, count])),
    open: open.map(fromOpenRow),
    waiting: waiting.map(fromRunRow),
  };
}

/** One statement, so that work which moves from a delivery to a run, or on to the next, is seen in one place or the other. */
export async function progress(db: Database, agents?: readonly string[]): Promise<Progress> {
  const { schema } = db;
  const results = await db.repeatable((send) =>
    send(
      ...db.begin("volatile"),
      [
        `WITH offered AS (
           SELECT agent COLLATE "C", subscriptions, candidate FROM ${offersOf(schema)}
           WHERE $1::text[] IS NULL OR agent = ANY ($1))
         SELECT position,
           EXISTS (
             SELECT FROM offered, LATERAL (
               SELECT FROM ${schema}.runs WHERE status = 'queued' AND agent = offered.agent
                 AND (subscription IS NULL OR subscriptions ? subscription) LIMIT 1) AS run
           ) AS "hasQueued",
           (SELECT min((
              SELECT min(entry) FROM ${schema}.deliveries WHERE agent = offered.agent
                AND entry > coalesce((SELECT matched FROM ${schema}.leaders WHERE agent = offered.agent), 0)))
            FROM offered WHERE candidate) AS unmatched
         FROM ${schema}.head`,
        agents,
      ],
      COMMIT,
    ),
  );
  const [found] = results[2] as [Progress];
  return { ...found, unmatched: found.unmatched ?? undefined };
}
