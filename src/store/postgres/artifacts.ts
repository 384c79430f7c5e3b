import type { StoredArtifact } from "../../board/artifact.js";
import type { ArtifactQuery } from "../../board/filter.js";
import { tagsOf } from "../rows.js";
import type { Database } from "./database.js";
import { anyOf, bounded, type Condition, page, select } from "./select.js";
import { ARTIFACT_COLUMNS, fromWire, type WireArtifact } from "./wire.js";

const TAGS_PER_READ = 2000;

export async function selectArtifacts(
  db: Database,
  query: ArtifactQuery,
): Promise<StoredArtifact[]> {
  const start = `SELECT ${ARTIFACT_COLUMNS} FROM ${db.schema}.artifacts`;
  const statement = query.tags
    ? select(
        start,
        [["seq = ANY (?)", await taggedSeqs(db, query)]],
        page("seq", { newestFirst: query.newestFirst }),
      )
    : select(start, conditions(query), page("seq", query));
  return (await db.rows<WireArtifact>(...statement)).map(fromWire);
}

export async function countArtifacts(db: Database, query: ArtifactQuery): Promise<number> {
  if (query.tags) return (await taggedSeqs(db, { ...query, offset: 0, limit: Infinity })).length;
  const [row] = await db.rows<{ count: number }>(
    ...select(`SELECT count(*) FROM ${db.schema}.artifacts`, conditions(query)),
  );
  return row?.count ?? 0;
}

/** A tag test is a function, so tags are read page by page, without their payloads. */
async function taggedSeqs(db: Database, query: ArtifactQuery): Promise<number[]> {
  const { tags, newestFirst, offset = 0, limit = Infinity } = query;
  const seqs: number[] = [];
  for (let rest = query; ; ) {
    const rows = await db.rows<Pick<WireArtifact, "seq" | "tags">>(
      ...select(
        `SELECT seq, tags FROM ${db.schema}.artifacts`,
        conditions(rest),
        page("seq", { newestFirst, limit: TAGS_PER_READ }),
      ),
    );
    for (const row of rows) if (tags?.(tagsOf(row))) seqs.push(row.seq);
    if (rows.length < TAGS_PER_READ || seqs.length >= offset + limit) break;
    rest = { ...rest, [newestFirst ? "before" : "after"]: rows.at(-1)?.seq };
  }
  return seqs.slice(offset, offset + limit);
}

function conditions(query: ArtifactQuery): Condition[] {
  return [
    anyOf("id", query.ids),
    ["correlation_id = ?", query.correlationId],
    anyOf("type", query.types),
    anyOf("produced_by", query.producedBy),
    ["created_at >= ?", query.since],
    ["created_at < ?", query.until],
    ["seq > ?", bounded(query.after)],
    ["seq < ?", bounded(query.before)],
  ];
}
