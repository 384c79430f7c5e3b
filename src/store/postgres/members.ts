import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { Cluster, LeaseState } from "../cluster.js";
import { escapeText, unescapeText } from "../rows.js";
import { releaseClaims } from "./claims.js";
import { outdatedSubscriptions, updateSubscriptions } from "./consumers.js";
import { COMMIT, type Database } from "./database.js";
import { MEMBERS_CHANGED } from "./listener.js";
import {
  hasFirstRelease,
  LEASE_EXPIRED,
  offersOf,
  RIVAL_IS_AHEAD,
  rivalIsNeeded,
  rivalsOf,
} from "./offers.js";
import type { DatabaseHandles } from "./open.js";
import type { Statement } from "./pipeline.js";
import { MIGRATIONS } from "./schema.js";

type MemberState = Parameters<Cluster["renew"]>[0];

type RenewalRows = [
  terms: { agent: string; term: number }[],
  others: { agent: string; staying: boolean; subscriptions: string[] | null }[],
  board: [
    { expired: boolean; orphaned: boolean; outdated: boolean; hasOlder: boolean; now: number },
  ],
];

/** SQL that tests whether a claim belongs to a member that has been removed. */
const isOrphanedClaim = (schema: string) => `member NOT IN (SELECT id FROM ${schema}.members)`;

/** One member's row in `members`, and its rows in `leaders`. */
export class MemberLease {
  readonly id = randomUUID();
  /** For each agent that this member has led, the log position up to which it has matched. */
  readonly #matched = new Map<string, number>();
  #lastAnnouncement = "";
  #renewedAt: number | undefined;
  /** Until this time, the member removes no other member whose lease has expired. */
  #sparesOthersUntil = 0;

  /** Implements `Cluster.renew`. If the offers have changed, the other members are notified, and renew at once. */
  async renew(handles: DatabaseHandles, state: MemberState): Promise<LeaseState> {
    const { db, jobs } = handles;
    const announcement = JSON.stringify([state.offers, state.closing]);
    let sentAt = 0;
    const results = await db.retryPrepared((send) => {
      sentAt = Date.now();
      return send(...this.#renewal(db, state, announcement !== this.#lastAnnouncement));
    });
    const [terms, others, [board]] = results.slice(-4) as RenewalRows;
    // The server read its clock between the two readings of ours.
    const clockSkewMs = Math.max(sentAt - board.now, 0) + Math.min(Date.now() - board.now, 0);
    this.#lastAnnouncement = announcement;
    jobs.mayDeferJobs = !board.hasOlder;

    const removesExpired = this.#hasBeenInTouch(db.settings.leaseMs) && board.expired;
    if (removesExpired || board.orphaned) {
      await removeMembers(
        handles,
        [`DELETE FROM ${db.schema}.members WHERE ${LEASE_EXPIRED} AND $1`, removesExpired],
        true,
      );
      return this.renew(handles, state);
    }
    if (board.outdated) await updateSubscriptions(db);
    return {
      terms: new Map(terms.map(({ agent, term }) => [agent, term])),
      others: new Map(
        others.map(({ agent, staying, subscriptions }) => [
          agent,
          { staying, subscriptions: (subscriptions ?? []).map(unescapeText) },
        ]),
      ),
      clockSkewMs,
    };
  }

  /** Implements `Cluster.matched`. */
  async recordMatched(db: Database, agents: readonly string[], position: number): Promise<void> {
    const sql = `UPDATE ${db.schema}.leaders SET matched = $3 WHERE member = $1 AND agent = ANY ($2) AND matched <> $3`;
    await db.retryPrepared((send) =>
      send(...db.begin("non-durable"), [sql, this.id, agents, position], COMMIT),
    );
    for (const agent of agents) this.#matched.set(agent, position);
  }

  /** Call when the log was rewound, so that its positions mean something else. */
  forgetMatched(db: Database): Promise<void> {
    return this.recordMatched(db, [...this.#matched.keys()], 0);
  }

  /**
   * If this member could not renew in time, the database may have refused everyone, as while it is
   * read-only. The others then get time to renew, so that their runs are not paid for twice.
   */
  #hasBeenInTouch(leaseMs: number): boolean {
    const now = performance.now();
    if (now - (this.#renewedAt ?? now) > 0.6 * leaseMs) this.#sparesOthersUntil = now + leaseMs;
    this.#renewedAt = now;
    return now >= this.#sparesOthersUntil;
  }

  #renewal(db: Database, state: MemberState, announce: boolean): Statement[] {
    const { schema, settings } = db;
    const { id } = this;
    const candidates = state.offers
      .flatMap(({ agent, candidate }) => (candidate ? agent : []))
      .sort();
    return [
      ...db.begin("non-durable"),
      this.#upsert(db, state),
      [`DELETE FROM ${schema}.leaders WHERE member = $1 AND agent <> ALL ($2)`, id, candidates],
      [
        `INSERT INTO ${schema}.leaders (agent, member) SELECT wanted, $1 FROM unnest($2::text[]) AS wanted
         WHERE wanted NOT IN (SELECT agent FROM ${schema}.leaders) ON CONFLICT DO NOTHING`,
        id,
        candidates,
      ],
      // During a deploy the lead goes to the member that can do more. If each of two can do something
      // that the other cannot, they take turns, and each keeps the lead for a tenth of a lease or more.
      [
        `WITH taken AS (
           UPDATE ${schema}.leaders SET member = $1, term = DEFAULT, matched = 0, taken_at = now()
           WHERE agent = ANY (ARRAY(
             SELECT rival.agent FROM ${rivalsOf(schema)} WHERE rival.id = $1 AND (${RIVAL_IS_AHEAD}
               OR (coalesce(taken_at < now() - $5 * interval '1 ms', true) AND ${rivalIsNeeded(schema)}))))
           RETURNING 1)
         SELECT pg_notify($2, $3) WHERE $4 OR EXISTS (SELECT FROM taken)`,
        id,
        settings.schema,
        MEMBERS_CHANGED,
        announce,
        settings.leaseMs / 10,
      ],
      [`SELECT agent, term FROM ${schema}.leaders WHERE member = $1`, id],
      [
        `SELECT agent, bool_or(NOT closing) AS staying,
           jsonb_agg(key) FILTER (WHERE NOT closing AND key IS NOT NULL) AS subscriptions
         FROM ${offersOf(schema)} LEFT JOIN LATERAL jsonb_array_elements(subscriptions) AS key ON true
         WHERE id <> $1 GROUP BY agent`,
        id,
      ],
      [
        `SELECT EXISTS (SELECT FROM ${schema}.members WHERE ${LEASE_EXPIRED}) AS expired,
           EXISTS (SELECT FROM ${schema}.holds WHERE ${isOrphanedClaim(schema)}) AS orphaned,
           EXISTS (${outdatedSubscriptions(schema)}) AS outdated,
           ${hasFirstRelease(schema)} AS "hasOlder",
           extract(epoch FROM clock_timestamp())::float8 * 1000 AS now`,
      ],
      COMMIT,
    ];
  }

  #upsert({ schema, settings }: Database, state: MemberState): Statement {
    const offers = state.offers.map(({ subscriptions, ...offer }) => ({
      ...offer,
      subscriptions: subscriptions.map(({ key }) => escapeText(key)),
      consumes: Object.fromEntries(subscriptions.map(({ key, types }) => [escapeText(key), types])),
      matched: this.#matched.get(offer.agent),
    }));
    return [
      `INSERT INTO ${schema}.members VALUES ($1, $2, $3, now(), $4 * interval '1 ms', $5, $6, $7, ${MIGRATIONS.length})
       ON CONFLICT (id) DO UPDATE SET renewed_at = now(), position = $5, closing = $6, offers = $7`,
      this.id,
      hostname(),
      process.pid,
      settings.leaseMs,
      state.position,
      state.closing,
      JSON.stringify(offers),
    ];
  }
}

/**
 * Runs a statement that deletes members, and releases the runs they had claimed. Their rows in
 * `leaders` are deleted by the foreign key.
 */
export function removeMembers(
  handles: DatabaseHandles,
  removal: Statement,
  hasCrashed = false,
): Promise<void> {
  return releaseClaims(handles, [isOrphanedClaim(handles.db.schema)], {
    first: [removal],
    hasCrashed,
  });
}
