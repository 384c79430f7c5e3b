import type { LogEntry, LogPage } from "../cluster.js";
import type { Base64ArtifactRow } from "./base64-rows.js";
import type { Database } from "./database.js";
import { parseEntry } from "./log-entry.js";
import { type Statement, sql } from "./pipeline.js";
import type { LogReceipt } from "./read-set.js";
import { assignSeqs, type WriteSet } from "./write-set.js";
import { insertArtifactsSql } from "./write-statements.js";

const ENTRIES_PER_READ = 64;
const ENTRIES_PER_TRIM = 10_000;
/** How many entries' tokens a reader keeps, to find where a rewound log parts from what it has read. */
const REMEMBERED_TOKENS = 20_000;

/**
 * Returns the statement that inserts the new artifacts, appends a log entry and notifies the
 * members, unless the writer is the only one. `rows` are numbered from 1, and the statement adds the board's newest `seq` to each. Its
 * result is one {@link LogReceipt}.
 */
export function appendEntryStatement(
  db: Database,
  entry: { token: string; attempt: number; rows: readonly Base64ArtifactRow[]; body: string },
  writer?: string,
): Statement {
  const { schema } = db;
  return [
    sql`WITH moved AS (UPDATE ${schema}.head SET position = position + 1, seq = seq + $2 RETURNING position, seq),
       added AS (${insertArtifactsSql(schema, "(SELECT moved.seq FROM moved) - $2")})
     INSERT INTO ${schema}.log (position, token, attempt, seq, artifacts, body)
     SELECT position, $3, $4, seq, $1, $5 FROM moved
     RETURNING position, seq, attempt,
       (SELECT token FROM ${schema}.log AS earlier WHERE earlier.position = log.position - 1) AS previous,
       (SELECT pg_notify($6, log.position::text) FROM ${schema}.members WHERE id IS DISTINCT FROM $7 LIMIT 1)`,
    JSON.stringify(entry.rows),
    entry.rows.length,
    entry.token,
    entry.attempt,
    entry.body,
    db.settings.schema,
    writer,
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
 *
 * A server that loses its last commits, as in a fail-over, uses their positions again. So every read
 * also checks that the entry before it still has the token that it had when it was read.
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
  /** The tokens of the latest entries that were read, by position. */
  readonly #tokens = new Map<number, string>();
  #readUpTo = 0;
  /** The lowest position that a commit of this member has got although another entry had it before. */
  #reusedAt: number | undefined;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Resolves to the log's newest position, from which the member is going to read. */
  async start(): Promise<number> {
    const { schema } = this.#db;
    const [[{ position, token }]] = await this.#db.sendWithRetry<
      [[{ position: number; token: string | null }]]
    >([`SELECT position, token FROM ${schema}.head LEFT JOIN ${schema}.log USING (position)`]);
    if (token !== null) this.#tokens.set(position, token);
    return position;
  }

  /** Records where a transaction of this member was written, so that reading it needs no query. */
  acknowledge(token: string, receipt: LogReceipt): void {
    const { position } = receipt;
    const other = this.#acknowledged.get(position)?.token ?? this.#tokens.get(position);
    if ((other ?? token) !== token) this.#reusedAt = Math.min(this.#reusedAt ?? Infinity, position);
    if (position > this.#readUpTo || other !== token)
      this.#acknowledged.set(position, { ...receipt, token });
    else this.ownWriteSets.delete(token);
  }

  async read(after: number, until?: number): Promise<LogPage> {
    if (this.#reusedAt !== undefined) return this.#rewind(Math.min(after, this.#reusedAt - 1));
    const lastToken = this.#tokens.get(after);
    const acknowledged = until !== undefined && this.#acknowledged.get(after + 1);
    if (acknowledged && lastToken !== undefined && acknowledged.previous === lastToken)
      return {
        entries: [this.#ownEntry(acknowledged, this.ownWriteSets)],
        end: Math.max(until, after + 1),
      };

    const { schema } = this.#db;
    // Copied, because a commit that fails during the query removes its write sets, although its
    // entry may be in the result.
    const ownBeforeQuery = new Map(this.ownWriteSets);
    const written = [...this.#acknowledged.values()];
    const [[head], rows] = await this.#db.retryPrepared((send) =>
      send<[[{ position: number; changed: boolean }], LogRow[]]>(
        [
          `SELECT position, EXISTS (
             SELECT FROM unnest($1::bigint[], $2::uuid[]) AS known (at, token)
             WHERE at > head.position OR token <> (SELECT token FROM ${schema}.log WHERE position = at)
           ) AS changed FROM ${schema}.head`,
          [after, ...written.map(({ position }) => position)],
          [lastToken, ...written.map(({ token }) => token)],
        ],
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
    if (head.changed) return this.#rewind(after);
    // Parsing may need a query, so it comes before the reader changes.
    const parsed = new Map<LogRow, Pick<LogEntry, "changes" | "flush">>();
    for (const row of rows)
      if (!ownBeforeQuery.has(row.token)) parsed.set(row, await parseEntry(this.#db, row));
    for (const { position, token } of written)
      if (position <= after && this.#acknowledged.delete(position)) this.ownWriteSets.delete(token);
    const entries = rows.map((row) => {
      this.#remember(row);
      if (this.ownWriteSets.has(row.token)) return this.#ownEntry(row, this.ownWriteSets);
      if (ownBeforeQuery.has(row.token)) return this.#ownEntry(row, ownBeforeQuery);
      return {
        position: row.position,
        own: false,
        ...(parsed.get(row) as Pick<LogEntry, "changes">),
      };
    });
    return { entries, end: Math.max(head.position, rows.at(-1)?.position ?? 0) };
  }

  /** Finds the last entry up to `after` that the log still has as it was read, and forgets the rest. */
  async #rewind(after: number): Promise<LogPage> {
    const { schema } = this.#db;
    const [oldest = after + 1] = this.#tokens.keys();
    const [[{ end }]] = await this.#db.sendWithRetry<[[{ end: number }]]>([
      `SELECT least(position, $3, coalesce((SELECT max(position) FROM ${schema}.log WHERE token = ANY ($1)), $2)) AS "end"
       FROM ${schema}.head`,
      [...this.#tokens.values()],
      oldest - 1,
      after,
    ]);
    for (const position of this.#tokens.keys()) if (position > end) this.#tokens.delete(position);
    for (const { token } of this.#acknowledged.values()) this.ownWriteSets.delete(token);
    this.#acknowledged.clear();
    this.#readUpTo = end;
    this.#reusedAt = undefined;
    return { entries: [], end, rewound: true };
  }

  #remember({ position, token }: { position: number; token: string }): void {
    this.#tokens.set(position, token);
    this.#tokens.delete(position - REMEMBERED_TOKENS);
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
    this.#remember({ position, token });
    return { position, changes, own: true };
  }
}
