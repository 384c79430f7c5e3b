import { COMMIT, type Database } from "./database.js";
import type { Statement } from "./pipeline.js";

/** Types only add up: during a deploy, old and new code consume different ones. */
export async function register(
  db: Database,
  agents: ReadonlyMap<string, readonly string[]>,
): Promise<void> {
  await change(db, [
    `INSERT INTO ${db.schema}.consumers SELECT * FROM jsonb_each($1)
     ON CONFLICT (agent) DO UPDATE SET types = (
       SELECT jsonb_agg(DISTINCT type) FROM jsonb_array_elements(consumers.types || excluded.types) AS type)
     WHERE NOT consumers.types @> excluded.types`,
    Object.fromEntries(agents),
  ]);
}

export function unregister(db: Database, agent: string): Promise<boolean> {
  return change(db, [`DELETE FROM ${db.schema}.consumers WHERE agent = $1`, agent]);
}

/** If a row changes, so does the roster's version, which makes every process read it again in its next commit. */
async function change(db: Database, [sql, ...values]: Statement): Promise<boolean> {
  const counted = `WITH changed AS (${sql} RETURNING 1)
    UPDATE ${db.schema}.head SET roster = roster + 1 WHERE EXISTS (SELECT FROM changed) RETURNING 1`;
  const [rows] = await db.repeatable((send) =>
    db.locked<[unknown[]]>(send, [counted, ...values], COMMIT),
  );
  return rows.length > 0;
}
