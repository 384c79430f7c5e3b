import { isTransient } from "../errors.js";
import type { Connection } from "./connection.js";
import { isLocked } from "./lock.js";

/** JSON is stored as text, and CBOR as a blob, on which SQLite's JSON functions would fail. */
const jsonOf = (column: string) => {
  const value = `coalesce(artifacts.${column}, large_values.${column})`;
  return `CASE typeof(${value}) WHEN 'text' THEN ${value} END AS ${column}`;
};

/**
 * Adds the view for people's own queries, unless the board has it. The store never reads the view, so
 * it is no part of the format, and a board that cannot be written just now gets it the next time.
 */
export function ensureView(db: Connection): void {
  try {
    db.exec(
      `CREATE VIEW IF NOT EXISTS ${db.schema}.artifacts_json AS
       SELECT seq, id, type, produced_by, correlation_id,
         strftime('%Y-%m-%dT%H:%M:%fZ', created_at / 1000.0, 'unixepoch') AS created_at,
         coalesce(tags, '[]') AS tags, ${jsonOf("metadata")}, ${jsonOf("payload")}
       FROM artifacts LEFT JOIN large_values USING (seq)`,
    );
  } catch (error) {
    if (!isTransient(error) && !isLocked(error)) throw error;
  }
}
