// Times follow `seq` closely, but not exactly. The earliest and latest time of each period of
// artifacts narrow a search by time, at almost none of the cost that an index adds to a commit.
import type { Connection } from "./connection.js";

const PERIOD = 1024;

/** The `seq` after which artifacts are in no period yet. */
const COVERED = "coalesce((SELECT max(last_seq) FROM periods), 0)";

/** SQL for a `seq` that no artifact created at or after `?` comes before. */
export const FIRST_SINCE = `coalesce((SELECT min(first_seq) FROM periods WHERE latest >= ?), ${COVERED} + 1)`;

/** SQL for a `seq` that no artifact created before `?` comes after. */
export const LAST_BEFORE = `(SELECT coalesce(
    (SELECT max(seq) FROM artifacts WHERE seq > ${COVERED} AND created_at < time),
    (SELECT max(last_seq) FROM periods WHERE earliest < time), 0)
  FROM (SELECT ? AS time))`;

/** Call after inserting each artifact. */
export function closePeriodAt(db: Connection, seq: number): void {
  if (seq % PERIOD !== 0) return;
  db.run(
    `INSERT INTO periods SELECT max(seq), min(seq), min(created_at), max(created_at)
     FROM artifacts WHERE seq > ${COVERED}`,
  );
}

export function forgetEmptyPeriods(db: Connection, upTo: number): void {
  db.run(
    `DELETE FROM periods WHERE first_seq <= ?
       AND NOT EXISTS (SELECT 1 FROM artifacts WHERE seq BETWEEN first_seq AND last_seq)`,
    upTo,
  );
}
