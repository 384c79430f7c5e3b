import type { StoredArtifact } from "../../board/artifact.js";
import type { ArtifactQuery } from "../../board/filter.js";
import type { Delivery, Drop, RunRecord } from "../../board/work.js";
import type { RunQuery, WorkQuery } from "../backend.js";
import type { StateKey } from "../change.js";
import {
  type DeliveryRow,
  type DropRow,
  fromDeliveryRow,
  fromDropRow,
  fromRunRow,
  type RunRow,
  tagsOf,
} from "../rows.js";
import {
  ARTIFACT_COLUMNS,
  type Base64ArtifactRow,
  fromBase64Row,
  RUN_COLUMNS,
  stateId,
  valueFromBase64,
} from "./base64-rows.js";
import type { Database } from "./database.js";
import type { Statement } from "./pipeline.js";

const TAGS_PER_READ = 2000;

export async function selectArtifacts(
  db: Database,
  query: ArtifactQuery,
): Promise<StoredArtifact[]> {
  const start = `SELECT ${ARTIFACT_COLUMNS} FROM ${db.schema}.artifacts`;
  const statement = query.tags
    ? buildSelect(
        start,
        [["seq = ANY (?)", await taggedSeqs(db, query)]],
        page("seq", { newestFirst: query.newestFirst }),
      )
    : buildSelect(start, artifactConditions(query), page("seq", query));
  return (await db.query<Base64ArtifactRow>(...statement)).map(fromBase64Row);
}

export async function countArtifacts(db: Database, query: ArtifactQuery): Promise<number> {
  if (query.tags) return (await taggedSeqs(db, { ...query, offset: 0, limit: Infinity })).length;
  const [row] = await db.query<{ count: number }>(
    ...buildSelect(`SELECT count(*) FROM ${db.schema}.artifacts`, artifactConditions(query)),
  );
  return row?.count ?? 0;
}

/**
 * Returns the `seq` of each artifact that matches a query with a tag filter. The filter is a
 * JavaScript function, so the tags are read page by page, without payloads, and tested here.
 */
async function taggedSeqs(db: Database, query: ArtifactQuery): Promise<number[]> {
  const { tags, newestFirst, offset = 0, limit = Infinity } = query;
  const seqs: number[] = [];
  for (let rest = query; ; ) {
    const rows = await db.query<Pick<Base64ArtifactRow, "seq" | "tags">>(
      ...buildSelect(
        `SELECT seq, tags FROM ${db.schema}.artifacts`,
        artifactConditions(rest),
        page("seq", { newestFirst, limit: TAGS_PER_READ }),
      ),
    );
    for (const row of rows) if (tags?.(tagsOf(row))) seqs.push(row.seq);
    if (rows.length < TAGS_PER_READ || seqs.length >= offset + limit) break;
    rest = { ...rest, [newestFirst ? "before" : "after"]: rows.at(-1)?.seq };
  }
  return seqs.slice(offset, offset + limit);
}

function artifactConditions(query: ArtifactQuery): Condition[] {
  return [
    anyOf("id", query.ids),
    ["correlation_id = ?", query.correlationId],
    anyOf("type", query.types),
    anyOf("produced_by", query.producedBy),
    ["created_at >= ?", query.since],
    ["created_at < ?", query.until],
    ["seq > ?", clampToBigint(query.after)],
    ["seq < ?", clampToBigint(query.before)],
  ];
}

/** An open delivery joined with its artifact. */
export type OpenDeliveryRow = Base64ArtifactRow &
  Omit<DeliveryRow, "id"> & { readonly delivery_id: string };

export async function selectRuns(db: Database, query: RunQuery): Promise<RunRecord[]> {
  const conditions: Condition[] = [
    ["id = ?", query.id],
    ["agent = ?", query.agent],
    ["inputs @> to_jsonb(?::text)", query.artifactId],
    ["correlation_id = ?", query.correlationId],
    anyOf("status", query.statuses),
  ];
  const start = `SELECT ${RUN_COLUMNS} FROM ${db.schema}.runs`;
  return (await db.query<RunRow>(...buildSelect(start, conditions, page("position", query)))).map(
    fromRunRow,
  );
}

/** Returns the statement that selects open deliveries, as {@link OpenDeliveryRow}s. */
export function openDeliveriesStatement(
  schema: string,
  conditions: Condition[],
  query: WorkQuery = {},
): Statement {
  return buildSelect(
    `SELECT ${ARTIFACT_COLUMNS}, delivery_id, artifact_id, agent, subscription, at
     FROM ${schema}.deliveries AS delivery (position, delivery_id) JOIN ${schema}.artifacts ON id = artifact_id`,
    conditions,
    page("position", query),
  );
}

export function fromOpenDeliveryRow(row: OpenDeliveryRow): Delivery {
  return { ...fromDeliveryRow({ ...row, id: row.delivery_id }), artifact: fromBase64Row(row) };
}

export async function selectDeliveries(db: Database, query: WorkQuery): Promise<Delivery[]> {
  return (
    await db.query<OpenDeliveryRow>(
      ...openDeliveriesStatement(db.schema, workConditions(query), query),
    )
  ).map(fromOpenDeliveryRow);
}

export async function selectDrops(db: Database, query: WorkQuery): Promise<Drop[]> {
  const statement = buildSelect(
    `SELECT * FROM ${db.schema}.drops`,
    workConditions(query),
    page("position", query),
  );
  return (await db.query<DropRow>(...statement)).map(fromDropRow);
}

export async function readState(db: Database, key: StateKey): Promise<unknown> {
  const [row] = await db.query<{ value: string }>(
    `SELECT encode(value, 'base64') AS value FROM ${db.schema}.state WHERE id = $1`,
    stateId(key),
  );
  return row && valueFromBase64(row.value);
}

function workConditions({ agent, artifactId, correlationId }: WorkQuery): Condition[] {
  return [
    ["agent = ?", agent],
    ["artifact_id = ?", artifactId],
    ["correlation_id = ?", correlationId],
  ];
}

/**
 * An SQL condition with one `?`, and the value for it. It is skipped if the value is `undefined`.
 */
type Condition = readonly [sql: string, value: unknown];

/** Builds the statement `<start> WHERE <conditions> <end>`. */
function buildSelect(start: string, conditions: readonly Condition[], end = ""): Statement {
  const given = conditions.filter(([, value]) => value !== undefined);
  const tests = given.map(([sql], index) => sql.replace("?", () => `$${index + 1}`));
  return [
    `${start} WHERE ${tests.join(" AND ") || "true"} ${end}`,
    ...given.map(([, value]) => value),
  ];
}

/**
 * Tests that a column has one of the listed values. A single value is compared with `=`, because
 * the planner can then read an index in order.
 */
function anyOf(column: string, list: readonly string[] | undefined): Condition {
  return list?.length === 1 ? [`${column} = ?`, list[0]] : [`${column} = ANY (?)`, list];
}

/** Rounds a count down and caps it, so that it fits a `bigint` even if it is `Infinity`. */
export function clampToBigint(count: number | undefined): number | undefined {
  return count === undefined ? count : Math.min(Math.floor(count), Number.MAX_SAFE_INTEGER);
}

function page(
  column: string,
  query: { newestFirst?: boolean; limit?: number; offset?: number },
): string {
  const { newestFirst, limit, offset } = query;
  return `ORDER BY ${column} ${newestFirst ? "DESC" : "ASC"} LIMIT ${clampToBigint(limit) ?? "ALL"} OFFSET ${clampToBigint(offset) ?? 0}`;
}
