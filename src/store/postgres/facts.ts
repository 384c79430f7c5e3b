import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { RunStatus } from "../../board/work.js";
import type { Change } from "../change.js";
import { escapeText, unescapeText } from "../rows.js";
import type { Database, Send } from "./database.js";
import type { Statement } from "./pipeline.js";
import { ARTIFACT_COLUMNS, fromWire, stateId, valueFromWire, type WireArtifact } from "./wire.js";

/** A commit that waits for its turn. */
export interface Pending {
  readonly change: Change;
  readonly rows: readonly WireArtifact[];
  /** For each artifact, the agents that the committing flock has routed it to. Absent without a flock. */
  readonly routed: readonly (readonly string[])[] | undefined;
}

/** The registered agents and the types they consume. */
export interface Roster {
  readonly version: number;
  readonly consumers: readonly { readonly agent: string; readonly types: readonly string[] }[];
}

/** All that decides whether the commits of a group are written, and what they write. */
export interface Facts {
  readonly statuses: Map<string, RunStatus>;
  readonly open: Set<string>;
  /** By the hash of their idempotency keys. */
  readonly keyed: Map<string, StoredArtifact>;
  readonly state: Map<string, unknown>;
  /** Ids of replayed artifacts that have been pruned since they were read. */
  readonly pruned: Set<string>;
  readonly roster: Roster;
}

/** Where an attempt stands in the log. */
export interface Logged {
  readonly position: number;
  readonly seq: number;
  readonly attempt: number;
}

/** The facts if no other process has come first, or `undefined` for a group that has to read some. */
export function assumeFacts(group: readonly Pending[], roster: Roster): Facts | undefined {
  const facts: Facts = {
    statuses: new Map(),
    open: new Set(),
    keyed: new Map(),
    state: new Map(),
    pruned: new Set(),
    roster,
  };
  const [runsMet, opened] = [new Set<string>(), new Set<string>()];
  for (const { change, rows } of group) {
    const { run, from, settle = NONE, open = NONE, queue = NONE, state = NONE } = change;
    if (state.length > 0 || rows.some((row) => row.key_hash !== null)) return undefined;
    if (replayedIn(change).length > 0) return undefined;
    if (run && from && !runsMet.has(run.id)) facts.statuses.set(run.id, from);
    for (const { id } of settle) if (!opened.has(id)) facts.open.add(id);
    for (const { id } of open) opened.add(id);
    for (const { id } of queue) runsMet.add(id);
    if (run) runsMet.add(run.id);
  }
  return facts;
}

/** The ids of the artifacts that a change gives to agents, though no open work has kept them on the board. */
function replayedIn({ artifacts, settle, run, open = NONE, queue = NONE }: Change): string[] {
  if (artifacts || settle || run) return [];
  return [...open.map(({ artifact }) => artifact), ...queue.flatMap(({ inputs }) => inputs)].map(
    ({ id }) => id,
  );
}

/** A statement that ends its transaction unless assumed facts hold. */
export function expecting(schema: string, { statuses, open, roster }: Facts): Statement {
  return [
    `SELECT ${schema}.expect(
       (SELECT roster FROM ${schema}.head) = $1
       AND NOT EXISTS (
         SELECT FROM unnest($2::text[], $3::text[]) AS assumed (id, status)
         WHERE status IS DISTINCT FROM (SELECT status FROM ${schema}.runs WHERE id = assumed.id))
       AND (SELECT count(*) FROM ${schema}.deliveries WHERE id = ANY ($4)) = cardinality($4::text[]))`,
    roster.version,
    [...statuses.keys()],
    [...statuses.values()],
    [...open].map(escapeText),
  ];
}

type Found = [
  earlier: Logged[],
  runs: { id: string; status: RunStatus }[],
  open: { id: string }[],
  keyed: (WireArtifact & { key_hash: string })[],
  state: { id: string; value: string }[],
  pruned: { id: string }[],
  roster: [Roster],
];

/** Takes the lock and reads the facts, and whether an `earlier` attempt under this token was written after all. */
export async function readFacts(
  db: Database,
  send: Send,
  group: readonly Pending[],
  token: string,
): Promise<{ facts: Facts; earlier: Logged | undefined }> {
  const { schema } = db;
  const changes = group.map(({ change }) => change);
  const [[earlier], runs, open, keyed, state, pruned, [roster]] = await db.locked<Found>(
    send,
    [`SELECT position, seq, attempt FROM ${schema}.log WHERE token = $1`, token],
    [
      `SELECT id, status FROM ${schema}.runs WHERE id = ANY ($1)`,
      changes.flatMap(({ run }) => run?.id ?? []),
    ],
    [
      `SELECT id FROM ${schema}.deliveries WHERE id = ANY ($1)`,
      changes.flatMap(({ settle = NONE }) => settle.map(({ id }) => escapeText(id))),
    ],
    [
      `SELECT ${ARTIFACT_COLUMNS} FROM ${schema}.artifacts WHERE key_hash = ANY ($1) AND key_hash IS NOT NULL`,
      group.flatMap(({ rows }) => rows.flatMap((row) => row.key_hash ?? [])),
    ],
    [
      `SELECT id, encode(value, 'base64') AS value FROM ${schema}.state WHERE id = ANY ($1)`,
      changes.flatMap(({ state = NONE }) => state.map(stateId)),
    ],
    [
      `SELECT id FROM unnest($1::text[]) AS replayed (id)
       WHERE (SELECT seq FROM ${schema}.artifacts WHERE id = replayed.id) IS NULL`,
      changes.flatMap(replayedIn),
    ],
    [
      `SELECT roster AS version,
         (SELECT coalesce(json_agg(consumers), '[]') FROM ${schema}.consumers) AS consumers
       FROM ${schema}.head`,
    ],
  );
  const facts: Facts = {
    statuses: new Map(runs.map(({ id, status }) => [id, status])),
    open: new Set(open.map(({ id }) => unescapeText(id))),
    keyed: new Map(keyed.map((row) => [row.key_hash, fromWire(row)])),
    state: new Map(state.map(({ id, value }) => [id, valueFromWire(value)])),
    pruned: new Set(pruned.map(({ id }) => id)),
    roster,
  };
  return { facts, earlier };
}
