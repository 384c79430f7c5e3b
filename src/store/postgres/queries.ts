import type { StoredArtifact } from "../../board/artifact.js";
import type { ArtifactQuery } from "../../board/filter.js";
import type { Delivery, Drop, RunRecord } from "../../board/work.js";
import type { RunQuery, WorkQuery } from "../backend.js";
import {
  type DeliveryRow,
  type DropRow,
  fromDeliveryRow,
  fromDropRow,
  fromRunRow,
  type RunRow,
  tagsOf,
  visibilityOf,
} from "../rows.js";
import { ARTIFACT_COLUMNS, type Base64ArtifactRow, RUN_COLUMNS } from "./base64-rows.js";
import type { Database } from "./database.js";
import { artifactsOf } from "./parent-lists.js";
import type { Statement } from "./pipeline.js";

const ROWS_PER_READ = 2000;
/** In artifacts. Looking up the runs of one takes as long as testing hundreds of runs. */
const SHORT_WORKFLOW = 20;

export async function selectArtifacts(
  db: Database,
  query: ArtifactQuery,
): Promise<StoredArtifact[]> {
  const start = `SELECT ${ARTIFACT_COLUMNS} FROM ${db.schema}.artifacts`;
  const statement =
    query.tags || query.mayShow
      ? buildSelect(
          start,
          [["seq = ANY (?)", await matchingSeqs(db, query)]],
          page("seq", { newestFirst: query.newestFirst }),
        )
      : buildSelect(start, artifactConditions(query), page("seq", query));
  const rows = await db.query<Base64ArtifactRow>(...statement);
  // A prune may take an artifact's parents after its row was read. Then the row is gone too.
  return artifactsOf(db, rows).catch(async () =>
    artifactsOf(db, await db.query<Base64ArtifactRow>(...statement)),
  );
}

export async function countArtifacts(db: Database, query: ArtifactQuery): Promise<number> {
  if (query.tags) return (await matchingSeqs(db, { ...query, offset: 0, limit: Infinity })).length;
  const [row] = await db.query<{ count: number }>(
    ...buildSelect(`SELECT count(*) FROM ${db.schema}.artifacts`, artifactConditions(query)),
  );
  return row?.count ?? 0;
}

/**
 * Returns the `seq` of each artifact that matches a query with `tags` or `mayShow`. Those are
 * JavaScript functions, so what they test is read page by page, without payloads.
 */
async function matchingSeqs(db: Database, query: ArtifactQuery): Promise<number[]> {
  const { tags, mayShow, newestFirst, offset = 0, limit = Infinity } = query;
  const seqs: number[] = [];
  let size = Math.min(Math.max(4 * (offset + limit), 1), ROWS_PER_READ);
  for (let rest = query; ; size = Math.min(8 * size, ROWS_PER_READ)) {
    const rows = await db.query<Pick<Base64ArtifactRow, "seq" | "tags" | "envelope">>(
      ...buildSelect(
        `SELECT seq, tags${mayShow ? ", envelope" : ""} FROM ${db.schema}.artifacts`,
        artifactConditions(rest),
        page("seq", { newestFirst, limit: size }),
      ),
    );
    for (const row of rows) {
      if (tags && !tags(tagsOf(row))) continue;
      if (mayShow?.(visibilityOf(row), row.seq) ?? true) seqs.push(row.seq);
    }
    if (rows.length < size || seqs.length >= offset + limit) break;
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
    mentions("envelope", query.originId),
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
    ...(query.involving === undefined ? [] : [await involving(db, query.involving)]),
    mentions(`substring(detail FROM '"callees":.*')`, query.callee),
    mentions("detail", query.originId),
    anyOf("status", query.statuses),
  ];
  const start = `SELECT ${RUN_COLUMNS} FROM ${db.schema}.runs`;
  return (await db.query<RunRow>(...buildSelect(start, conditions, page("position", query)))).map(
    fromRunRow,
  );
}

/** Finds a short workflow's runs through its artifacts. For a long one, it tests the runs that have the wanted status. */
async function involving(db: Database, correlationId: string): Promise<Condition> {
  const [isLong] = await db.query(
    `SELECT FROM ${db.schema}.artifacts WHERE correlation_id = $1 OFFSET ${SHORT_WORKFLOW} LIMIT 1`,
    correlationId,
  );
  return [isLong ? isInvolved(db.schema) : `id = ANY (${runsInvolving(db.schema)})`, correlationId];
}

/** SQL that tests one run. A run with a single input is in that input's workflow. */
const isInvolved = (schema: string) =>
  `(correlation_id = ? OR jsonb_array_length(inputs) > 1 AND EXISTS (
     SELECT FROM jsonb_array_elements_text(inputs) AS input
     WHERE (SELECT correlation_id FROM ${schema}.artifacts WHERE id = input) = ?))`;

/** SQL for the ids of a workflow's runs, and of those with an input from it. OFFSET 0 keeps it to index lookups. */
const runsInvolving = (schema: string) =>
  `ARRAY(SELECT id FROM ${schema}.runs WHERE correlation_id = ?
     UNION SELECT run.id FROM ${schema}.artifacts, LATERAL (
       SELECT id FROM ${schema}.runs WHERE inputs @> to_jsonb(artifacts.id) OFFSET 0) AS run
     WHERE correlation_id = ?)`;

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

export async function deliveriesOf(
  db: Database,
  rows: readonly OpenDeliveryRow[],
): Promise<Delivery[]> {
  const artifacts = await artifactsOf(db, rows);
  return rows.map((row, index) => ({
    ...fromDeliveryRow({ ...row, id: row.delivery_id }),
    artifact: artifacts[index] as StoredArtifact,
  }));
}

export async function selectDeliveries(db: Database, query: WorkQuery): Promise<Delivery[]> {
  const statement = openDeliveriesStatement(db.schema, workConditions(query), query);
  return deliveriesOf(db, await db.query<OpenDeliveryRow>(...statement));
}

export async function selectDrops(db: Database, query: WorkQuery): Promise<Drop[]> {
  const statement = buildSelect(
    `SELECT * FROM ${db.schema}.drops`,
    workConditions(query),
    page("position", query),
  );
  return (await db.query<DropRow>(...statement)).map(fromDropRow);
}

function workConditions({ agent, artifactId, correlationId }: WorkQuery): Condition[] {
  return [
    ["agent = ?", agent],
    ["artifact_id = ?", artifactId],
    ["correlation_id = ?", correlationId],
  ];
}

/**
 * An SQL condition, and the value for each `?` in it. It is skipped if the value is `undefined`.
 */
type Condition = readonly [sql: string, value: unknown];

/** Builds the statement `<start> WHERE <conditions> <end>`. */
function buildSelect(start: string, conditions: readonly Condition[], end = ""): Statement {
  const given = conditions.filter(([, value]) => value !== undefined);
  const tests = given.map(([sql], index) => sql.replaceAll("?", () => `$${index + 1}`));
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

/** Tests that JSON text has a string somewhere, which is exact enough for a hint. */
function mentions(json: string, text: string | undefined): Condition {
  return [`strpos(${json}, ?) > 0`, text && JSON.stringify(text)];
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
