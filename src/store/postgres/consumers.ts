import { randomUUID } from "node:crypto";
import { AnyArtifact } from "../../board/any-artifact.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery } from "../../board/work.js";
import type { Change } from "../change.js";
import { UNFILTERED } from "../cluster.js";
import { unescapeText } from "../rows.js";
import { COMMIT, type Database } from "./database.js";
import { offersOf } from "./offers.js";
import type { Statement } from "./pipeline.js";
import type { ConsumerRegistry, PendingCommit } from "./read-set.js";

/**
 * Records the types that each agent consumes, and whether it gathers. Neither is ever taken back,
 * because old and new code may differ in them during a deploy.
 */
export async function registerConsumers(
  db: Database,
  agents: ReadonlyMap<string, readonly string[]>,
  gathering: readonly string[],
): Promise<void> {
  await changeRegistry(db, [
    `INSERT INTO ${db.schema}.consumers (agent, types, gathers) SELECT *, key = ANY ($2) FROM jsonb_each($1)
     ON CONFLICT (agent) DO UPDATE SET gathers = consumers.gathers OR excluded.gathers, types = (
       SELECT jsonb_agg(DISTINCT type) FROM jsonb_array_elements(consumers.types || excluded.types) AS type)
     WHERE NOT consumers.types @> excluded.types OR excluded.gathers > consumers.gathers`,
    Object.fromEntries(agents),
    gathering,
  ]);
}

export function unregisterConsumer(db: Database, agent: string): Promise<boolean> {
  return changeRegistry(db, [`DELETE FROM ${db.schema}.consumers WHERE agent = $1`, agent]);
}

/**
 * SQL that selects the agents whose registered subscriptions differ from those that the staying
 * members declare, with the latter. An agent that no staying member has keeps what is registered.
 */
export const outdatedSubscriptions = (schema: string) =>
  `SELECT agent, declared FROM (
     SELECT agent, coalesce(jsonb_object_agg(key, value) FILTER (WHERE key IS NOT NULL), '{}') AS declared
     FROM ${offersOf(schema)} LEFT JOIN LATERAL jsonb_each(consumes) ON true
     WHERE NOT closing GROUP BY agent) AS live
   JOIN ${schema}.consumers USING (agent) WHERE subscriptions <> declared`;

export async function updateSubscriptions(db: Database): Promise<void> {
  await changeRegistry(db, [
    `UPDATE ${db.schema}.consumers SET subscriptions = declared
     FROM (${outdatedSubscriptions(db.schema)}) AS outdated WHERE consumers.agent = outdated.agent`,
  ]);
}

/**
 * Runs a statement on the `consumers` table, and resolves to whether it changed a row. If so, the
 * registry's version (`head.roster`) is raised, and every process reloads the registry in its next
 * commit.
 */
async function changeRegistry(db: Database, [sql, ...values]: Statement): Promise<boolean> {
  const withVersionRaised = `WITH changed AS (${sql} RETURNING 1)
    UPDATE ${db.schema}.head SET roster = roster + 1 WHERE EXISTS (SELECT FROM changed) RETURNING 1`;
  const [rows] = await db.retryPrepared((send) =>
    db.beginLocked<[unknown[]]>(send, [withVersionRaised, ...values], COMMIT),
  );
  return rows.length > 0;
}

/** The delivery without a subscription that a change routes to its agent's subscriptions, if any. */
export function routedDelivery({ settle, drops, run }: Change): Delivery | undefined {
  return settle?.[0]?.subscription === null && !drops && !run ? settle[0] : undefined;
}

/**
 * Adds a delivery for each registered consumer that the committing flock does not know.
 *
 * For an unknown agent the delivery names no subscription, and the agent's leader routes it. For an
 * unknown subscription of a known agent it is marked `UNFILTERED`. The leader may lack a subscription
 * too, so the commit in which it routes a delivery gets the same treatment.
 */
export function withOtherConsumers(
  { change, routedTo }: PendingCommit,
  { consumers }: ConsumerRegistry,
): Change {
  const routed = routedDelivery(change);
  const added: Delivery[] = [];
  const add = (artifact: StoredArtifact, agent: string, subscription: string | null) => {
    const at = routed?.at ?? artifact.createdAt;
    added.push({ id: randomUUID(), artifact, agent, subscription, at });
  };
  const awaitsRouting = new Set(
    change.open?.flatMap(({ subscription, artifact, agent }) =>
      subscription === null ? artifact.id + agent : [],
    ),
  );
  for (const [artifact, known] of routedTo ?? NONE) {
    for (const { agent, types, subscriptions } of consumers) {
      if (!takes(types, artifact) || (routed && routed.agent !== agent)) continue;
      if (awaitsRouting.has(artifact.id + agent)) continue;
      const knownKeys = known.get(agent);
      if (!knownKeys && !routed) {
        add(artifact, agent, null);
        continue;
      }
      for (const [escaped, consumed] of Object.entries(subscriptions)) {
        const key = unescapeText(escaped);
        if (takes(consumed, artifact) && !knownKeys?.includes(key))
          add(artifact, agent, UNFILTERED + key);
      }
    }
  }
  return added.length === 0 ? change : { ...change, open: [...(change.open ?? NONE), ...added] };
}

function takes(types: readonly string[], { type }: StoredArtifact): boolean {
  return types.includes(type) || types.includes(AnyArtifact.name);
}
