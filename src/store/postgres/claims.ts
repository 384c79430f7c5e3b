import type { ClaimedRuns, Cluster } from "../cluster.js";
import { fromRunRow, type RunRow } from "../rows.js";
import {
  ARTIFACT_COLUMNS,
  type Base64ArtifactRow,
  fromBase64Row,
  RUN_COLUMNS,
} from "./base64-rows.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { MEMBERS_CHANGED } from "./listener.js";
import type { DatabaseHandles } from "./open.js";
import type { Statement } from "./pipeline.js";
import { deleteWhere } from "./write-statements.js";

type AgentRequests = Parameters<Cluster["claimRuns"]>[0];

/**
 * Implements `Cluster.claimRuns`. Fetches the jobs and records the claims in one transaction.
 * Claims are stored in the table `holds`, one row for each claimed run.
 */
export async function claimRuns(
  { db, jobs }: DatabaseHandles,
  member: string,
  agents: AgentRequests,
  most: number,
): Promise<ClaimedRuns> {
  for (const { agent, queued } of agents) await jobs.analyzeIfStale(agent, queued);
  return db.withPrepared(async (sendNow) => {
    // The statements that begin the transaction travel with the first query, to save a round trip.
    const begin: Statement[] = db.begin("non-durable");
    const send: Send = async (...statements) => {
      const first = begin.splice(0);
      return (await sendNow(...first, ...statements)).slice(first.length) as never;
    };
    const ids: string[] = [];
    const more = new Map<string, boolean>();
    for (const { agent, limit } of agents) {
      const remaining = most - ids.length;
      if (remaining === 0) break;
      const size =
        limit === Infinity
          ? remaining
          : Math.min(remaining, await remainingConcurrency(db, send, agent, limit));
      const fetched = size > 0 ? await jobs.fetch(send, agent, size) : [];
      for (const id of fetched) ids.push(id);
      more.set(agent, fetched.length === remaining);
    }
    if (ids.length > 0) return { ...(await recordClaims(db, send, member, ids)), more };
    await send(COMMIT);
    return { position: 0, runs: [], more };
  });
}

/**
 * Returns how many more runs of an agent may be claimed under its `maxConcurrency`, counting all
 * members. A lock for each agent keeps two members from counting at once; the member that does not
 * get the lock claims nothing this time.
 */
async function remainingConcurrency(
  { schema }: Database,
  send: Send,
  agent: string,
  limit: number,
): Promise<number> {
  const [[{ locked }], [{ held: claimed, backing_off }]] = await send<
    [[{ locked: boolean }], [{ held: number; backing_off: boolean }]]
  >(
    [
      "SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0)) AS locked",
      `flock-agents ${schema} ${agent}`,
    ],
    [
      `SELECT count(*) AS held, EXISTS (
         SELECT FROM ${schema}.runs
         WHERE status = 'queued' AND agent = $1 AND due_at >= extract(epoch FROM now())::float8 * 1000
       ) AS backing_off FROM ${schema}.holds WHERE agent = $1`,
      agent,
    ],
  );
  // A limit of 1 also promises order, so no run may start while an earlier one waits for its retry.
  return !locked || (limit === 1 && backing_off) ? 0 : limit - claimed;
}

/** Records the member's claims, reads the runs with their inputs, and commits. */
async function recordClaims(
  { schema }: Database,
  send: Send,
  member: string,
  ids: readonly string[],
) {
  const [, rows, artifacts] = await send<
    [unknown[], (RunRow & { head: number })[], Base64ArtifactRow[]]
  >(
    [
      `INSERT INTO ${schema}.holds SELECT id, agent, $2 FROM ${schema}.runs WHERE id = ANY ($1)
       ON CONFLICT (run) DO UPDATE SET member = excluded.member`,
      ids,
      member,
    ],
    [
      `SELECT ${RUN_COLUMNS}, (SELECT position FROM ${schema}.head) AS head
       FROM ${schema}.runs WHERE id = ANY ($1) ORDER BY position`,
      ids,
    ],
    [
      `SELECT ${ARTIFACT_COLUMNS} FROM ${schema}.artifacts
       WHERE id = ANY (ARRAY(SELECT jsonb_array_elements_text(inputs) FROM ${schema}.runs WHERE id = ANY ($1)))`,
      ids,
    ],
    COMMIT,
  );
  const byId = new Map(artifacts.map((row) => [row.id, fromBase64Row(row)]));
  const runs = rows
    .filter(({ status }) => status === "queued")
    .map(fromRunRow)
    .map((record) => ({ record, inputs: record.inputs.flatMap((id) => byId.get(id) ?? []) }));
  return { position: rows[0]?.head ?? 0, runs };
}

/**
 * Releases the claims that an SQL condition on `holds` selects, and notifies the members. The
 * statements in `first` run before the condition, in the same transaction. A released run goes to
 * the front of its queue, unless `delayUntil` returns a time for it.
 */
export function releaseClaims(
  { db, jobs }: DatabaseHandles,
  [condition, ...values]: Statement,
  {
    first = [],
    delayUntil,
  }: { first?: Statement[]; delayUntil?(run: string): number | undefined } = {},
): Promise<void> {
  type ClaimRow = { id: string; agent: string; status: string; due_at: number | null };
  return db.retryPrepared(async (send) => {
    const results = await db.beginLocked(send, ...first, [
      `SELECT run AS id, holds.agent, status, due_at
       FROM ${db.schema}.holds LEFT JOIN ${db.schema}.runs ON id = run WHERE ${condition}`,
      ...values,
    ]);
    const claims = results.at(-1) as ClaimRow[];
    const queued = claims
      .filter(({ status }) => status === "queued")
      .map(({ id, agent, due_at }) => {
        const delayedUntil = delayUntil?.(id);
        return {
          id,
          agent,
          dueAt: delayedUntil ?? due_at ?? undefined,
          urgent: delayedUntil === undefined,
        };
      });
    await send(
      ...(await jobs.replaceJobStatements(claims, queued)),
      ...deleteWhere(
        `${db.schema}.holds`,
        "run",
        claims.map(({ id }) => id),
      ),
      ["SELECT pg_notify($1, $2)", db.settings.schema, MEMBERS_CHANGED],
      COMMIT,
    );
  });
}
