import type { LogEntry } from "../cluster.js";
import type { Base64ArtifactRow } from "./base64-rows.js";
import type { Database } from "./database.js";
import { parseEntry } from "./log-entry.js";
import type { Statement } from "./pipeline.js";
import type { LogReceipt } from "./read-set.js";
import { assignSeqs, type WriteSet } from "./write-set.js";
import { insertArtifactsSql } from "./write-statements.js";

const ENTRIES_PER_READ = 64;
const ENTRIES_PER_TRIM = 10_000;

/**
 * Returns the statement that inserts the new artifacts, appends a log entry and notifies the
 * members. `rows` are numbered from 1, and the statement adds the board's newest `seq` to each. Its
 * result is one {@link LogReceipt}.
 */
export function appendEntryStatement(
  db: Database,
  entry: { token: string; attempt: number; rows: readonly Base64ArtifactRow[]; body: string },
): Statement {
  const { schema } = db;
  return [
    `WITH moved AS (UPDATE ${schema}.head SET position = position + 1, seq = seq + $2 RETURNING position, seq),
       added AS (${insertArtifactsSql(schema, "(SELECT moved.seq FROM moved) - $2")})
     INSERT INTO ${schema}.log (position, token, attempt, seq, artifacts, body)
     SELECT position, $3, $4, seq, $1, $5 FROM moved
     RETURNING position, seq, attempt, pg_notify($6, position::text)`,
    JSON.stringify(entry.rows),
    entry.rows.length,
    entry.token,
    entry.attempt,
    entry.body,
    db.settings.schema,
  ];
}

/**
 * Deletes old entries that every member has read. Recent entries stay, because a process that lost
 * its connection may come back to read them, or to check whether its commit was written.
 */
export async function trimLog(db: Database): Promise<void> {
  for (let removed = ENTRIES_PER_TRIM; removed === ENTRIES_PER_TRIM && db.retriesEnabled; ) {
    [[{ removed }]] = await db.sendWithRetry<[[{ removed: number }]]>(trimStatement(db));
  }
}

function trimStatement({ schema, settings }: Database): Statement {
  return [
    `WITH gone AS (DELETE FROM ${schema}.log
     WHERE position < (SELECT min(position) FROM ${schema}.log) + ${ENTRIES_PER_TRIM}
       AND position <= (SELECT coalesce(min(position), (SELECT position FROM ${schema}.head)) FROM ${schema}.members)
       AND written_at < now() - $1 * interval '1 ms' RETURNING 1)
     SELECT count(*) AS removed FROM gone`,
    Math.min(Math.max(20 * settings.leaseMs, 2 * settings.reconnectMs), 86_400_000),
  ];
}

type LogRow = LogReceipt & { token: string; artifacts: string; body: string };

/**
 * Reads the log for one member. Entries that the member wrote itself are not parsed: it gets
 * back the same `Change` objects that it committed, often without a query.
 */
export class LogReader {
  /**
   * The write sets of this member's transactions whose entries it has not read yet. The key is the
   * transaction's token, and the array has one write set for each attempt.
   */
  readonly ownWriteSets = new Map<string, readonly WriteSet[]>();
  /** This member's unread transactions that are known to be written, by log position. */
  readonly #acknowledged = new Map<number, LogReceipt & { token: string }>();
  readonly #db: Database;
  #readUpTo = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Records where a transaction of this member was written, so that reading it needs no query. */
  acknowledge(token: string, receipt: LogReceipt): void {
    if (receipt.position > this.#readUpTo)
      this.#acknowledged.set(receipt.position, { ...receipt, token });
    else this.ownWriteSets.delete(token);
  }

  async read(after: number, until?: number): Promise<{ entries: LogEntry[]; end: number }> {
    const acknowledged = until !== undefined && this.#acknowledged.get(after + 1);
    if (acknowledged)
      return {
        entries: [this.#ownEntry(acknowledged, this.ownWriteSets)],
        end: Math.max(until, after + 1),
      };
    for (const [position, { token }] of this.#acknowledged) {
      if (position <= after && this.#acknowledged.delete(position)) this.ownWriteSets.delete(token);
    }

    const { schema } = this.#db;
    // Copied, because a commit that fails during the query removes its write sets, although its
    // entry may be in the result.
    const ownBeforeQuery = new Map(this.ownWriteSets);
    const [[head], rows] = await this.#db.retryPrepared((send) =>
      send<[[{ position: number }], LogRow[]]>(
        [`SELECT position FROM ${schema}.head`],
        [
          `SELECT position, seq, attempt, token,
             CASE WHEN token <> ALL ($2) THEN artifacts END AS artifacts,
             CASE WHEN token <> ALL ($2) THEN body END AS body
           FROM ${schema}.log WHERE position > $1 AND position <= $3 ORDER BY position`,
          after,
          [...ownBeforeQuery.keys()],
          Math.min(after + ENTRIES_PER_READ, until ?? Infinity),
        ],
      ),
    );
    const entries = rows.map((row) => {
      if (this.ownWriteSets.has(row.token)) return this.#ownEntry(row, this.ownWriteSets);
      if (ownBeforeQuery.has(row.token)) return this.#ownEntry(row, ownBeforeQuery);
      return { position: row.position, own: false, ...parseEntry(row) };
    });
    return { entries, end: Math.max(head.position, rows.at(-1)?.position ?? 0) };
  }

  #ownEntry(
    { position, seq, attempt, token }: LogReceipt & { token: string },
    writeSets: LogReader["ownWriteSets"],
  ): LogEntry {
    const { changes } = (writeSets.get(token) as WriteSet[])[attempt] as WriteSet;
    assignSeqs(changes, seq);
    this.ownWriteSets.delete(token);
    this.#acknowledged.delete(position);
    this.#readUpTo = position;
    return { position, changes, own: true };
  }
}
