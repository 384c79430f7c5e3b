import { hostname } from "node:os";
import type { Cluster, LeaseState } from "../cluster.js";
import { escapeText } from "../rows.js";
import { releaseClaims } from "./claims.js";
import { COMMIT, type Database } from "./database.js";
import { MEMBERS_CHANGED } from "./listener.js";
import type { DatabaseHandles } from "./open.js";
import type { Statement } from "./pipeline.js";

type MemberState = Parameters<Cluster["renew"]>[0];

/**
 * SQL that tests whether a member's lease has expired. After a restart of the server, every lease
 * counts from the restart, so that members have time to reconnect.
 */
const LEASE_EXPIRED = "greatest(renewed_at, pg_postmaster_start_time()) + lease < now()";

/** SQL for a FROM clause with one row for each offer of each member. */
export const offersOf = (schema: string) =>
  `${schema}.members, jsonb_to_recordset(offers) AS offer (agent text, subscriptions jsonb, candidate boolean)`;

/** SQL that tests whether a claim belongs to a member that has been removed. */
const isOrphanedClaim = (schema: string) => `member NOT IN (SELECT id FROM ${schema}.members)`;

/**
 * Implements `Cluster.renew`. With `announce`, the other members are notified, so that they renew
 * at once and learn this member's offers.
 */
export async function renewLease(
  handles: DatabaseHandles,
  id: string,
  state: MemberState,
  announce: boolean,
): Promise<LeaseState> {
  const { db } = handles;
  const { schema } = db;
  const candidates = state.offers
    .flatMap(({ agent, candidate }) => (candidate ? agent : []))
    .sort();
  const results = await db.retryPrepared((send) =>
    send(
      ...db.begin("non-durable"),
      upsertMember(db, id, state),
      [`DELETE FROM ${schema}.leaders WHERE member = $1 AND agent <> ALL ($2)`, id, candidates],
      [
        `INSERT INTO ${schema}.leaders (agent, member) SELECT wanted, $1 FROM unnest($2::text[]) AS wanted
         WHERE wanted NOT IN (SELECT agent FROM ${schema}.leaders) ON CONFLICT DO NOTHING`,
        id,
        candidates,
      ],
      ["SELECT pg_notify($1, $2) WHERE $3", db.settings.schema, MEMBERS_CHANGED, announce],
      [`SELECT agent, term FROM ${schema}.leaders WHERE member = $1`, id],
      [
        `SELECT agent, bool_or(NOT closing) AS staying FROM ${offersOf(schema)} WHERE id <> $1 GROUP BY agent`,
        id,
      ],
      [
        `SELECT WHERE EXISTS (SELECT FROM ${schema}.members WHERE ${LEASE_EXPIRED})
           OR EXISTS (SELECT FROM ${schema}.holds WHERE ${isOrphanedClaim(schema)})`,
      ],
      COMMIT,
    ),
  );
  const [terms, others, needsCleanup] = results.slice(-4) as [
    { agent: string; term: number }[],
    { agent: string; staying: boolean }[],
    unknown[],
  ];
  if (needsCleanup.length > 0) {
    await removeMembers(handles, [`DELETE FROM ${schema}.members WHERE ${LEASE_EXPIRED}`]);
    return renewLease(handles, id, state, false);
  }
  return {
    terms: new Map(terms.map(({ agent, term }) => [agent, term])),
    others: new Map(others.map(({ agent, staying }) => [agent, { staying }])),
  };
}

/**
 * Runs a statement that deletes members, and releases the runs they had claimed. Their rows in
 * `leaders` are deleted by the foreign key.
 */
export function removeMembers(handles: DatabaseHandles, removal: Statement): Promise<void> {
  return releaseClaims(handles, [isOrphanedClaim(handles.db.schema)], { first: [removal] });
}

function upsertMember({ schema, settings }: Database, id: string, state: MemberState): Statement {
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
