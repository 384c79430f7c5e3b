import { COMMIT, type Database } from "./database.js";
import type { Statement } from "./pipeline.js";

/**
 * Records the types that each agent consumes. Types are added and never removed, because old and
 * new code may consume different types during a deploy.
 */
export async function registerConsumers(
  db: Database,
  agents: ReadonlyMap<string, readonly string[]>,
): Promise<void> {
  await changeRegistry(db, [
    `INSERT INTO ${db.schema}.consumers SELECT * FROM jsonb_each($1)
     ON CONFLICT (agent) DO UPDATE SET types = (
       SELECT jsonb_agg(DISTINCT type) FROM jsonb_array_elements(consumers.types || excluded.types) AS type)
     WHERE NOT consumers.types @> excluded.types`,
    Object.fromEntries(agents),
  ]);
}

export function unregisterConsumer(db: Database, agent: string): Promise<boolean> {
  return changeRegistry(db, [`DELETE FROM ${db.schema}.consumers WHERE agent = $1`, agent]);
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
