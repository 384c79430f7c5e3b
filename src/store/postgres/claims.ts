import type { ClaimedRuns } from "../cluster.js";
import { fromRunRow, type RunRow } from "../rows.js";
import { ARTIFACT_COLUMNS, type Base64ArtifactRow, RUN_COLUMNS } from "./base64-rows.js";
import { type ClaimTermRows, claimTermsOf, claimTermsStatements } from "./claim-terms.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { JOBS_PER_QUEUE } from "./job-queue.js";
import { type AgentRequest, chooseInLanes, mergeLanesStatement, type Taken } from "./lanes.js";
import { MEMBERS_CHANGED } from "./listener.js";
import { canRun, offersOf } from "./offers.js";
import type { DatabaseHandles } from "./open.js";
import { artifactsOf } from "./parent-lists.js";
import type { Statement } from "./pipeline.js";
import { deleteWhere } from "./write-statements.js";

const NOW_MS = "extract(epoch FROM now())::float8 * 1000";
/** About how often claims can pass over a row for the price of updating it, with a few members at work. */
const PASSES_PER_UPDATE = 4;

/**
 * Implements `Cluster.claimRuns`. Takes the runs and records the claims in one transaction.
 * Claims are stored in the table `holds`, one row for each claimed run. A claimed run has no job.
 */
export async function claimRuns(
  handles: DatabaseHandles,
  member: string,
  agents: readonly AgentRequest[],
  most: number,
): Promise<ClaimedRuns> {
  const { db, jobs } = handles;
  const names = agents.map(({ agent }) => agent);
  await jobs.ensureQueues(names);
  return db.withPrepared(async (sendNow) => {
    // These statements travel with the next query, to save a round trip.
    const unsent: Statement[] = [
      ...db.begin("non-durable"),
      [
        `SELECT name FROM unnest($1::text[]) AS name, LATERAL (
           SELECT FROM ${db.schema}.runs WHERE needs_job AND status = 'queued' AND agent = name COLLATE "C" LIMIT 1) AS run`,
        names,
      ],
    ];
    const lackingJobs = new Set<string>();
    let isFirst = true;
    const send: Send = async (...statements) => {
      const first = unsent.splice(0);
      const results = await sendNow(...first, ...statements);
      if (isFirst)
        for (const { name } of results[first.length - 1] as { name: string }[])
          lackingJobs.add(name);
      isFirst = false;
      return results.slice(first.length) as never;
    };
    const ids: string[] = [];
    const more = new Map<string, boolean>();
    for (const request of agents) {
      const { agent, limit, selective } = request;
      const remaining = most - ids.length;
      if (remaining === 0) break;
      if (request.inTurns || (request.perKey && limit !== Infinity)) {
        const picked = await pickRunsPerKey(handles, send, member, request, remaining);
        for (const id of picked.ids) ids.push(id);
        unsent.push(...picked.finish);
        more.set(agent, picked.more);
        continue;
      }
      const size =
        limit === Infinity
          ? remaining
          : Math.min(remaining, await remainingConcurrency(db, send, agent, limit));
      let taken: Taken = { ids: [], more: false, finish: [] };
      if (size > 0 && (selective || limit === 1))
        taken = await pickRuns(handles, send, member, request, size);
      else if (size > 0) taken = await fetchJobs(handles, send, request, size, lackingJobs);
      for (const id of taken.ids) ids.push(id);
      unsent.push(...taken.finish);
      more.set(agent, taken.more && size === remaining);
    }
    if (ids.length > 0) return { ...(await recordClaims(db, send, member, ids)), more };
    await send(COMMIT);
    return { position: 0, runs: [], more };
  });
}

/**
 * Takes runs through pg-boss. If it has too few, the oldest runs that lack a job make up the number,
 * and never get one.
 */
async function fetchJobs(
  { db, jobs }: DatabaseHandles,
  send: Send,
  { agent, queued, running }: AgentRequest,
  size: number,
  lackingJobs: ReadonlySet<string>,
): Promise<Taken> {
  const fetched = await jobs.fetch(send, agent, size);
  const missing = size - fetched.length;
  // Below JOBS_PER_QUEUE new runs get jobs at once, and would keep overtaking those without.
  const most = queued < JOBS_PER_QUEUE ? missing + JOBS_PER_QUEUE : missing;
  const jobless =
    lackingJobs.has(agent) && most > 0 ? await lockJobless(db, send, agent, most) : [];
  const ids = [...fetched, ...jobless.slice(0, missing)];
  const getJobs = jobless.slice(missing);
  // To rewrite a row costs much more than to pass it over once, so it pays only where many stay claimed.
  const unmarked = running > PASSES_PER_UPDATE * size ? jobless : getJobs;
  const toJob = (id: string) => ({ id, agent });
  const finish = await jobs.replaceJobStatements(fetched.map(toJob), getJobs.map(toJob));
  if (unmarked.length > 0) finish.push(clearNeedsJob(db, unmarked));
  return { ids, more: ids.length === size, finish };
}

/** Locks the oldest due runs of an agent that have neither a job nor a claim, and resolves to their ids. */
async function lockJobless({ schema }: Database, send: Send, agent: string, most: number) {
  const [runs] = await send<[{ id: string }[]]>([
    `SELECT id FROM ${schema}.runs
     WHERE needs_job AND status = 'queued' AND agent = $1 AND coalesce(due_at, 0) < ${NOW_MS}
       AND NOT EXISTS (SELECT FROM ${schema}.holds WHERE run = runs.id OFFSET 0)
     ORDER BY position LIMIT $2 FOR UPDATE SKIP LOCKED`,
    agent,
    most,
  ]);
  return runs.map(({ id }) => id);
}

function clearNeedsJob({ schema }: Database, ids: readonly string[]): Statement {
  return [`UPDATE ${schema}.runs SET needs_job = false WHERE id = ANY ($1) AND needs_job`, ids];
}

/**
 * Takes runs from the board's own table, for the two things that pg-boss cannot do: pass over runs
 * that this member cannot execute, and keep a strict order. Under a limit of 1 it takes the oldest
 * run that any member can execute, or none.
 */
async function pickRuns(
  { db: { schema }, jobs }: DatabaseHandles,
  send: Send,
  member: string,
  { agent, limit }: AgentRequest,
  size: number,
): Promise<Taken> {
  const [, runs] = await send<[unknown[], { id: string; mine: boolean }[]]>(
    mergeLanesStatement(schema, agent),
    [
      `WITH offered AS MATERIALIZED (SELECT id = $2 AS own, offer.* FROM ${offersOf(schema)} WHERE agent = $1)
     SELECT id, EXISTS (SELECT FROM offered WHERE own AND ${canRun("offered")}) AS mine
     FROM ${schema}.runs
     WHERE status = 'queued' AND agent = $1 AND lane = '' AND coalesce(due_at, 0) < ${NOW_MS}
       AND NOT EXISTS (SELECT FROM ${schema}.holds WHERE run = runs.id OFFSET 0)
       AND EXISTS (SELECT FROM offered WHERE (own OR $4) AND ${canRun("offered")} OFFSET 0)
     ORDER BY position LIMIT $3 FOR UPDATE OF runs SKIP LOCKED`,
      agent,
      member,
      size,
      limit === 1,
    ],
  );
  const own = runs.filter(({ mine }) => mine).map(({ id }) => ({ id, agent }));
  const finish = await jobs.replaceJobStatements(own, []);
  return { ids: own.map(({ id }) => id), more: own.length === size, finish };
}

/** Takes runs under a limit for each key, or in turns. */
async function pickRunsPerKey(
  { db: { schema }, jobs }: DatabaseHandles,
  send: Send,
  member: string,
  request: AgentRequest,
  size: number,
): Promise<Taken> {
  const { agent } = request;
  const lock: Statement = [
    "SELECT pg_advisory_xact_lock(hashtextextended($1, 0))",
    lockOf(schema, agent),
  ];
  const { ids, more, finish } = await chooseInLanes(schema, send, { member, lock, size }, request);
  const own = ids.map((id) => ({ id, agent }));
  return { ids, more, finish: [...finish, ...(await jobs.replaceJobStatements(own, []))] };
}

const lockOf = (schema: string, agent: string) => `flock-agents ${schema} ${agent}`;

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
    ["SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0)) AS locked", lockOf(schema, agent)],
    [
      `SELECT count(*) AS held, EXISTS (
         SELECT FROM ${schema}.runs
         WHERE status = 'queued' AND agent = $1 AND due_at >= ${NOW_MS}
       ) AS backing_off FROM ${schema}.holds WHERE agent = $1`,
      agent,
    ],
  );
  // A limit of 1 also promises order, so no run may start while an earlier one waits for its retry.
  return !locked || (limit === 1 && backing_off) ? 0 : limit - claimed;
}

/** Records the member's claims, reads the runs with their inputs, and commits. A run that another member holds is left out. */
async function recordClaims(db: Database, send: Send, member: string, ids: readonly string[]) {
  const { schema } = db;
  const [held, rows, artifacts, ...termRows] = await send<
    [
      { run: string }[],
      (RunRow & { head: number; may_have_steps: boolean })[],
      Base64ArtifactRow[],
      ...ClaimTermRows,
    ]
  >(
    [
      `INSERT INTO ${schema}.holds SELECT id, agent, $2
       FROM (SELECT id, agent, status FROM ${schema}.runs WHERE id = ANY ($1) OFFSET 0) AS run WHERE status = 'queued'
       ON CONFLICT (run) DO NOTHING RETURNING run`,
      ids,
      member,
    ],
    [
      `SELECT ${RUN_COLUMNS}, may_have_steps, (SELECT position FROM ${schema}.head) AS head
       FROM ${schema}.runs WHERE id = ANY ($1) ORDER BY position`,
      ids,
    ],
    [
      `SELECT ${ARTIFACT_COLUMNS} FROM ${schema}.artifacts
       WHERE id = ANY (ARRAY(SELECT jsonb_array_elements_text(inputs) FROM ${schema}.runs WHERE id = ANY ($1)))`,
      ids,
    ],
    ...claimTermsStatements(schema, member, ids),
    COMMIT,
  );
  const termsOf = claimTermsOf(termRows);
  const byId = new Map((await artifactsOf(db, artifacts, send)).map((each) => [each.id, each]));
  const claimed = new Set(held.map(({ run }) => run));
  const runs = rows
    .filter(({ id, status }) => status === "queued" && claimed.has(id))
    .map((row) =>
      row.may_have_steps ? { ...fromRunRow(row), mayHaveSteps: true } : fromRunRow(row),
    )
    .map((record) => ({
      record,
      inputs: record.inputs.flatMap((id) => byId.get(id) ?? []),
      terms: termsOf(record.id),
    }));
  return { position: rows[0]?.head ?? 0, runs };
}

/**
 * Releases the claims that an SQL condition on `holds` selects, and notifies the members. The
 * statements in `first` run before the condition, in the same transaction. A released run goes to
 * the front of its queue, unless `delayUntil` returns a time for it. With `hasCrashed`, the runs
 * are marked as suspects.
 */
export function releaseClaims(
  { db, jobs }: DatabaseHandles,
  [condition, ...values]: Statement,
  {
    first = [],
    delayUntil,
    hasCrashed = false,
  }: {
    first?: Statement[];
    delayUntil?(run: string): number | undefined;
    hasCrashed?: boolean;
  } = {},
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
      ...queued.flatMap(({ id, dueAt, urgent }): Statement[] =>
        urgent ? [] : [[`UPDATE ${db.schema}.runs SET due_at = $2 WHERE id = $1`, id, dueAt]],
      ),
      clearNeedsJob(
        db,
        queued.map(({ id }) => id),
      ),
      hasCrashed
        ? markSuspects(db, queued)
        : [
            `UPDATE ${db.schema}.runs SET may_have_steps = true WHERE id = ANY ($1)`,
            queued.map(({ id }) => id),
          ],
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

/** `detail` is JSON that Postgres cannot always parse, so the field is added to it as text. */
function markSuspects({ schema }: Database, runs: readonly { id: string }[]): Statement {
  return [
    `UPDATE ${schema}.runs SET detail = $2 || substr(detail, 2) WHERE id = ANY ($1) AND NOT starts_with(detail, $2)`,
    runs.map(({ id }) => id),
    '{"isSuspect":true,',
  ];
}
