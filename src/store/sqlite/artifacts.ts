import { setImmediate as nextTurn } from "node:timers/promises";
import type { StoredArtifact } from "../../board/artifact.js";
import type { ArtifactQuery } from "../../board/filter.js";
import { PUBLIC, type Visibility } from "../../board/visibility.js";
import { type ArtifactRow, fromArtifactRow, tagsOf } from "../rows.js";
import type { Connection } from "./connection.js";
import { readParentList } from "./parent-lists.js";
import { FIRST_SINCE, LAST_BEFORE } from "./periods.js";
import { anyOf, direction, LIST, limitOf, where } from "./where.js";

/** How many rows are read between turns of the event loop. */
const ROWS_PER_TURN = 1000;
/** How far the rows under an index are counted, and how few of them end the search for a narrower one. */
const ROWS_COUNTED = 1000;
const FEW_ROWS = 50;

/** First finds the `seq` numbers, which touches no large value, then loads only those artifacts. */
export async function selectArtifacts(
  db: Connection,
  query: ArtifactQuery,
): Promise<StoredArtifact[]> {
  const seqs = await matchingSeqs(db, query);
  const found: StoredArtifact[] = [];
  for (let start = 0; start < seqs.length; start += ROWS_PER_TURN) {
    if (start > 0) await nextTurn();
    found.push(...artifactsAt(db, seqs.slice(start, start + ROWS_PER_TURN)));
  }
  return found.sort((a, b) => (query.newestFirst ? b.seq - a.seq : a.seq - b.seq));
}

export async function countArtifacts(db: Connection, query: ArtifactQuery): Promise<number> {
  if (query.tags) return (await matchingSeqs(db, { ...query, offset: 0, limit: Infinity })).length;
  const { sql, values } = conditions(db, query);
  return db.value(`SELECT count(*) FROM artifacts ${sql}`, ...values) as number;
}

export function artifactsAt(db: Connection, seqs: readonly number[]): StoredArtifact[] {
  const sql = `
    SELECT seq, id, type, produced_by, correlation_id, created_at, idempotency_key, tags, envelope,
      coalesce(artifacts.metadata, large_values.metadata) AS metadata,
      coalesce(artifacts.payload, large_values.payload) AS payload
    FROM artifacts LEFT JOIN large_values USING (seq) WHERE seq IN ${LIST}`;
  return db.all<ArtifactRow>(sql, JSON.stringify(seqs)).map((row) => artifactOf(db, row));
}

export function artifactOf(db: Connection, row: ArtifactRow): StoredArtifact {
  return fromArtifactRow(row, (key) => readParentList(db, key));
}

async function matchingSeqs(db: Connection, query: ArtifactQuery): Promise<number[]> {
  const { tags, mayShow, ids, offset = 0, limit = Infinity } = query;
  if (!tags && !mayShow) return gather(db, "seq", query);

  const seqs: number[] = [];
  // A list of ids is looked up whole for any page, so it gets only one.
  const firstSize = ids ? Infinity : Math.min(Math.max(offset + limit, 1), ROWS_PER_TURN);
  const item = `json_array(seq, tags${mayShow ? ", json_extract(envelope, '$.visibility')" : ""})`;
  for (let page = { ...query, offset: 0, limit: firstSize }; ; ) {
    const rows = gather<[number, string | null, Visibility | null]>(db, item, page);
    for (const [seq, text, visibility] of rows) {
      if (tags && !tags(tagsOf({ tags: text }))) continue;
      if (mayShow?.(visibility ?? PUBLIC, seq) ?? true) seqs.push(seq);
    }
    if (rows.length < page.limit || seqs.length >= offset + limit) break;
    if (page.limit === ROWS_PER_TURN) await nextTurn();
    const cursor = { [query.newestFirst ? "before" : "after"]: rows.at(-1)?.[0] };
    page = { ...page, ...cursor, limit: Math.min(4 * page.limit, ROWS_PER_TURN) };
  }
  return seqs.slice(offset, offset + limit);
}

/** One JSON array for all rows: a driver spends far longer on each row it hands over. */
function gather<Item>(db: Connection, item: string, query: ArtifactQuery): Item[] {
  const { sql, values } = conditions(db, query);
  const json = db.value<string>(
    `SELECT json_group_array(${item}) FROM (
      SELECT seq${item === "seq" ? "" : ", tags, envelope"} FROM artifacts ${sql}
      ORDER BY seq ${direction(query)} LIMIT ? OFFSET ?)`,
    ...values,
    limitOf(query.limit),
    Math.min(query.offset ?? 0, Number.MAX_SAFE_INTEGER),
  );
  return JSON.parse(json as string);
}

/** An indexed column, and the values of it that a query asks for. */
type Indexed = readonly [column: string, values: readonly string[]];

/** SQLite has no statistics to choose by, so this counts the first rows under each index. The first wins a tie. */
function narrowest(db: Connection, indexed: readonly Indexed[]): Indexed | undefined {
  let [best, least] = [indexed[0], ROWS_COUNTED];
  for (const each of indexed.length > 1 ? indexed : []) {
    const [sql, value] = anyOf(...each);
    const counting = `SELECT count(*) FROM (SELECT 1 FROM artifacts WHERE ${sql} LIMIT ?)`;
    const rows = db.value<number>(counting, value as string, least) as number;
    if (rows < least) [best, least] = [each, rows];
    if (least <= FEW_ROWS) break;
  }
  return best;
}

/** A `+` keeps SQLite from choosing that column's index over a narrower one. */
function conditions(db: Connection, query: ArtifactQuery) {
  const { ids, correlationId, types, producedBy } = query;
  const indexed: Indexed[] = [];
  if (correlationId !== undefined) indexed.push(["correlation_id", [correlationId]]);
  if (types) indexed.push(["type", types]);
  if (producedBy) indexed.push(["produced_by", producedBy]);
  const chosen = ids ? undefined : narrowest(db, indexed);
  return where(
    anyOf("id", ids),
    ...indexed.map((each) => anyOf(`${each === chosen ? "" : "+"}${each[0]}`, each[1])),
    ["instr(envelope, ?)", query.originId && JSON.stringify(query.originId)],
    ["created_at >= ?", query.since],
    ["created_at < ?", query.until],
    ["seq > ?", query.after],
    ["seq < ?", query.before],
    // SQLite seeks by one bound on each side, and a page's own is the nearer.
    [`seq >= ${FIRST_SINCE}`, query.after === undefined ? query.since : undefined],
    [`seq <= ${LAST_BEFORE}`, query.before === undefined ? query.until : undefined],
  );
}
