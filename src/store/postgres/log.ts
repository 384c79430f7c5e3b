import type { LogEntry } from "../cluster.js";
import type { Database } from "./database.js";
import { fromBody } from "./entry.js";
import type { Logged } from "./facts.js";
import { artifactsInsert } from "./insert.js";
import type { Statement } from "./pipeline.js";
import { number, type Plan } from "./plan.js";
import type { WireArtifact } from "./wire.js";

const ENTRIES_PER_READ = 64;
const TRIMMED_AT_ONCE = 10_000;

/** Adds artifacts, numbered from 1, and the log's next entry, and tells the listeners. Its row is a {@link Logged}. */
export function appending(
  db: Database,
  entry: { token: string; attempt: number; rows: readonly WireArtifact[]; body: string },
): Statement {
  const { schema } = db;
  return [
    `WITH moved AS (UPDATE ${schema}.head SET position = position + 1, seq = seq + $2 RETURNING position, seq),
       added AS (${artifactsInsert(schema, "(SELECT moved.seq FROM moved) - $2")})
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
 * Removes the entries that every member has read, once they are so old that no process should be
 * coming back for them, or asking whether its commit was written.
 */
export async function trim(db: Database): Promise<void> {
  for (let removed = TRIMMED_AT_ONCE; removed === TRIMMED_AT_ONCE && db.patient; ) {
    [[{ removed }]] = await db.upkeep<[[{ removed: number }]]>(trimming(db));
  }
}

function trimming({ schema, settings }: Database): Statement {
  return [
    `WITH gone AS (DELETE FROM ${schema}.log
     WHERE position < (SELECT min(position) FROM ${schema}.log) + ${TRIMMED_AT_ONCE}
       AND position <= (SELECT coalesce(min(position), (SELECT position FROM ${schema}.head)) FROM ${schema}.members)
       AND written_at < now() - $1 * interval '1 ms' RETURNING 1)
     SELECT count(*) AS removed FROM gone`,
    Math.min(Math.max(20 * settings.leaseMs, 2 * settings.reconnectMs), 86_400_000),
  ];
}

type Row = Logged & { token: string; artifacts: string; body: string };

/** Reads the log for a member. Its own changes come back as the very objects it committed. */
export class LogReader {
  /** The plans of this process's transactions that it has yet to read, by token and attempt. */
  readonly own = new Map<string, readonly Plan[]>();
  readonly #acknowledged = new Map<number, Logged & { token: string }>();
  readonly #db: Database;
  #readUpTo = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  acknowledge(token: string, logged: Logged): void {
    if (logged.position > this.#readUpTo)
      this.#acknowledged.set(logged.position, { ...logged, token });
    else this.own.delete(token);
  }

  async read(after: number, until?: number): Promise<{ entries: LogEntry[]; end: number }> {
    const known = until !== undefined && this.#acknowledged.get(after + 1);
    if (known)
      return { entries: [this.#ownEntry(known, this.own)], end: Math.max(until, after + 1) };
    for (const [position, { token }] of this.#acknowledged) {
      if (position <= after && this.#acknowledged.delete(position)) this.own.delete(token);
    }

    const { schema } = this.#db;
    // A commit that is given up during the read drops its plans.
    const asked = new Map(this.own);
    const [[head], rows] = await this.#db.repeatable((send) =>
      send<[[{ position: number }], Row[]]>(
        [`SELECT position FROM ${schema}.head`],
        [
          `SELECT position, seq, attempt, token,
             CASE WHEN token <> ALL ($2) THEN artifacts END AS artifacts,
             CASE WHEN token <> ALL ($2) THEN body END AS body
           FROM ${schema}.log WHERE position > $1 AND position <= $3 ORDER BY position`,
          after,
          [...asked.keys()],
          Math.min(after + ENTRIES_PER_READ, until ?? Infinity),
        ],
      ),
    );
    const entries = rows.map((row) => {
      if (this.own.has(row.token)) return this.#ownEntry(row, this.own);
      if (asked.has(row.token)) return this.#ownEntry(row, asked);
      return { position: row.position, own: false, ...fromBody(row) };
    });
    return { entries, end: Math.max(head.position, rows.at(-1)?.position ?? 0) };
  }

  #ownEntry(
    { position, seq, attempt, token }: Logged & { token: string },
    plans: LogReader["own"],
  ): LogEntry {
    const { changes } = (plans.get(token) as Plan[])[attempt] as Plan;
    number(changes, seq);
    this.own.delete(token);
    this.#acknowledged.delete(position);
    this.#readUpTo = position;
    return { position, changes, own: true };
  }
}
