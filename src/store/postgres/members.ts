import { hostname } from "node:os";
import type { Cluster, LeaseState } from "../cluster.js";
import { escapeText } from "../rows.js";
import { COMMIT, type Database } from "./database.js";
import { requeue } from "./holds.js";
import { REGROUPED } from "./listener.js";
import type { Board } from "./open.js";
import type { Statement } from "./pipeline.js";

type State = Parameters<Cluster["renew"]>[0];

/** After a restart of the server, every member gets a whole lease in which to come back. */
const IS_LAPSED = "greatest(renewed_at, pg_postmaster_start_time()) + lease < now()";

/** The offers of all members, one a row. */
export const offersOf = (schema: string) =>
  `${schema}.members, jsonb_to_recordset(offers) AS offer (agent text, subscriptions jsonb, candidate boolean)`;

const isOrphan = (schema: string) => `member NOT IN (SELECT id FROM ${schema}.members)`;

/** `announce` has the other members renew at once, and so learn of this one's offers. */
export async function renew(
  board: Board,
  id: string,
  state: State,
  announce: boolean,
): Promise<LeaseState> {
  const { db } = board;
  const { schema } = db;
  const candidates = state.offers
    .flatMap(({ agent, candidate }) => (candidate ? agent : []))
    .sort();
  const results = await db.repeatable((send) =>
    send(
      ...db.begin("volatile"),
      upserting(db, id, state),
      [`DELETE FROM ${schema}.leaders WHERE member = $1 AND agent <> ALL ($2)`, id, candidates],
      [
        `INSERT INTO ${schema}.leaders (agent, member) SELECT wanted, $1 FROM unnest($2::text[]) AS wanted
         WHERE wanted NOT IN (SELECT agent FROM ${schema}.leaders) ON CONFLICT DO NOTHING`,
        id,
        candidates,
      ],
      ["SELECT pg_notify($1, $2) WHERE $3", db.settings.schema, REGROUPED, announce],
      [`SELECT agent, term FROM ${schema}.leaders WHERE member = $1`, id],
      [
        `SELECT agent, bool_or(NOT closing) AS staying FROM ${offersOf(schema)} WHERE id <> $1 GROUP BY agent`,
        id,
      ],
      [
        `SELECT WHERE EXISTS (SELECT FROM ${schema}.members WHERE ${IS_LAPSED})
           OR EXISTS (SELECT FROM ${schema}.holds WHERE ${isOrphan(schema)})`,
      ],
      COMMIT,
    ),
  );
  const [terms, others, lapsed] = results.slice(-4) as [
    { agent: string; term: number }[],
    { agent: string; staying: boolean }[],
    unknown[],
  ];
  if (lapsed.length > 0) {
    await expel(board, [`DELETE FROM ${schema}.members WHERE ${IS_LAPSED}`]);
    return renew(board, id, state, false);
  }
  return {
    terms: new Map(terms.map(({ agent, term }) => [agent, term])),
    others: new Map(others.map(({ agent, staying }) => [agent, { staying }])),
  };
}

/** Removes members. Their leads go with them, and their runs are queued again. */
export function expel(board: Board, removal: Statement): Promise<void> {
  return requeue(board, [isOrphan(board.db.schema)], { first: [removal] });
}

function upserting({ schema, settings }: Database, id: string, state: State): Statement {
  const offers = state.offers.map((offer) => ({
    ...offer,
    subscriptions: offer.subscriptions.map(escapeText),
  }));
  return [
    `INSERT INTO ${schema}.members VALUES ($1, $2, $3, now(), $4 * interval '1 ms', $5, $6, $7)
     ON CONFLICT (id) DO UPDATE SET renewed_at = now(), position = $5, closing = $6, offers = $7`,
    id,
    hostname(),
    process.pid,
    settings.leaseMs,
    state.position,
    state.closing,
    JSON.stringify(offers),
  ];
}
