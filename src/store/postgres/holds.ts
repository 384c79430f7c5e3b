import type { ClaimedRuns, Cluster } from "../cluster.js";
import { fromRunRow, type RunRow } from "../rows.js";
import { COMMIT, type Database, type Send } from "./database.js";
import { deleteWhere } from "./insert.js";
import { REGROUPED } from "./listener.js";
import type { Board } from "./open.js";
import type { Statement } from "./pipeline.js";
import { ARTIFACT_COLUMNS, fromWire, RUN_COLUMNS, type WireArtifact } from "./wire.js";

type Wanted = Parameters<Cluster["claimRuns"]>[0];

/** Fetches jobs and records who holds them, in one transaction. */
export async function take(
  { db, jobs }: Board,
  member: string,
  wanted: Wanted,
  most: number,
): Promise<ClaimedRuns> {
  for (const { agent, queued } of wanted) await jobs.keepPlansFit(agent, queued);
  return db.brief(async (bare) => {
    const opening: Statement[] = db.begin("volatile");
    const send: Send = async (...statements) => {
      const first = opening.splice(0);
      return (await bare(...first, ...statements)).slice(first.length) as never;
    };
    const ids: string[] = [];
    const more = new Map<string, boolean>();
    for (const { agent, limit } of wanted) {
      const free = most - ids.length;
      if (free === 0) break;
      const size = limit === Infinity ? free : Math.min(free, await roomOf(db, send, agent, limit));
      const fetched = size > 0 ? await jobs.fetch(send, agent, size) : [];
      for (const id of fetched) ids.push(id);
      more.set(agent, fetched.length === free);
    }
    if (ids.length > 0) return { ...(await hold(db, send, member, ids)), more };
    await send(COMMIT);
    return { position: 0, runs: [], more };
  });
}

/** How many more runs of an agent with a limit may start, in any process. */
async function roomOf(
  { schema }: Database,
  send: Send,
  agent: string,
  limit: number,
): Promise<number> {
  const [[{ locked }], [{ held, backing_off }]] = await send<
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
  // One at a time means in order: nothing overtakes a run that waits for its retry.
  return !locked || (limit === 1 && backing_off) ? 0 : limit - held;
}

async function hold({ schema }: Database, send: Send, member: string, ids: readonly string[]) {
  const [, rows, artifacts] = await send<
    [unknown[], (RunRow & { head: number })[], WireArtifact[]]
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
  const byId = new Map(artifacts.map((row) => [row.id, fromWire(row)]));
  const runs = rows
    .filter(({ status }) => status === "queued")
    .map(fromRunRow)
    .map((record) => ({ record, inputs: record.inputs.flatMap((id) => byId.get(id) ?? []) }));
  return { position: rows[0]?.head ?? 0, runs };
}

/**
 * Queues held runs again: those that `which` selects once the statements `first` have run. They go
 * to the front, unless `delayed` gives them a later time.
 */
export function requeue(
  { db, jobs }: Board,
  [which, ...values]: Statement,
  { first = [], delayed }: { first?: Statement[]; delayed?(run: string): number | undefined } = {},
): Promise<void> {
  type Held = { id: string; agent: string; status: string; due_at: number | null };
  return db.repeatable(async (send) => {
    const results = await db.locked(send, ...first, [
      `SELECT run AS id, holds.agent, status, due_at
       FROM ${db.schema}.holds LEFT JOIN ${db.schema}.runs ON id = run WHERE ${which}`,
      ...values,
    ]);
    const held = results.at(-1) as Held[];
    const queued = held
      .filter(({ status }) => status === "queued")
      .map(({ id, agent, due_at }) => {
        const later = delayed?.(id);
        return { id, agent, dueAt: later ?? due_at ?? undefined, urgent: later === undefined };
      });
    await send(
      ...(await jobs.replacing(held, queued)),
      ...deleteWhere(
        `${db.schema}.holds`,
        "run",
        held.map(({ id }) => id),
      ),
      ["SELECT pg_notify($1, $2)", db.settings.schema, REGROUPED],
      COMMIT,
    );
  });
}
