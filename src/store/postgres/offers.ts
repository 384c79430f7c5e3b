// SQL that compares what the members offer with each other, and with the work on the board.
import { AnyArtifact } from "../../board/any-artifact.js";

/**
 * Tests whether a member's lease has expired. After a restart of the server, every lease counts
 * from the restart, so that members have time to reconnect.
 */
export const LEASE_EXPIRED = "greatest(renewed_at, pg_postmaster_start_time()) + lease < now()";

/** Tests whether a process of release 0.1 is on the board. It reads neither `parent_lists` nor `state_items`. */
export const hasFirstRelease = (schema: string) =>
  `EXISTS (SELECT FROM ${schema}.members WHERE format = 1)`;

/**
 * A FROM clause with one row for each offer of each member. An offer of release 0.1 has no
 * `consumes`, `versions`, `matched` or `gathers`.
 */
export const offersOf = (schema: string) =>
  `${schema}.members, jsonb_to_recordset(offers) AS offer (agent text, subscriptions jsonb,
     consumes jsonb, versions jsonb, candidate boolean, matched bigint, gathers boolean)`;

/** Tests whether an offer can read every type in `versions`, which maps names to version numbers. */
const canRead = (offer: string, versions: string) =>
  `(${versions} IS NULL OR NOT EXISTS (
     SELECT FROM jsonb_each_text(${versions}) AS needed
     WHERE needed.value::bigint > coalesce(${offer}.versions ->> needed.key,
       ${offer}.versions ->> '${AnyArtifact.name}', '1')::bigint))`;

/** Tests whether an offer has the subscription of a row of `runs`, and can read its inputs. */
export const canRun = (offer: string) =>
  `(runs.subscription IS NULL OR ${offer}.subscriptions ? runs.subscription)
   AND ${canRead(offer, "runs.versions")}`;

/** A FROM clause with each offer to lead an agent, as `rival`, beside that of the agent's `leader`. */
export const rivalsOf = (schema: string) =>
  `(SELECT id, offer.* FROM ${offersOf(schema)} WHERE candidate) AS rival
   JOIN ${schema}.leaders ON leaders.agent = rival.agent AND leaders.member <> rival.id
   JOIN (SELECT id, offer.* FROM ${offersOf(schema)}) AS leader
     ON leader.id = leaders.member AND leader.agent = rival.agent`;

/**
 * The log position of the oldest delivery that `rival` has yet to match, and whose subscription
 * `leader` lacks. Null if there is none.
 */
export const oldestLeftToRival = (schema: string) =>
  `CASE WHEN NOT leader.subscriptions @> rival.subscriptions THEN (
     SELECT min(entry) FROM ${schema}.deliveries, ltrim(subscription, '?') AS key
     WHERE agent = rival.agent AND entry > coalesce(rival.matched, 0)
       AND rival.subscriptions ? key AND NOT leader.subscriptions ? key) END`;

/** Tests whether `rival` can do all that `leader` can, and more. */
export const RIVAL_IS_AHEAD = `(rival.subscriptions @> leader.subscriptions AND ${canRead("rival", "leader.versions")}
  AND NOT (leader.subscriptions @> rival.subscriptions AND ${canRead("leader", "rival.versions")}))`;

/** Tests whether `rival` can do something that waits, or may wait, for want of it in `leader`. */
export const rivalIsNeeded = (schema: string) =>
  `(NOT ${canRead("leader", "rival.versions")} OR ${oldestLeftToRival(schema)} IS NOT NULL)`;
