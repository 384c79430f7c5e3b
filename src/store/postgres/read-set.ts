import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { RunStatus } from "../../board/work.js";
import type { Change } from "../change.js";
import type { KnownConsumers } from "../cluster.js";
import { escapeText, unescapeText } from "../rows.js";
import { ARTIFACT_COLUMNS, type Base64ArtifactRow } from "./base64-rows.js";
import type { Database, Send } from "./database.js";
import { hasFirstRelease } from "./offers.js";
import { artifactsOf, keepListsStatement, longListsOf } from "./parent-lists.js";
import { type Statement, sql } from "./pipeline.js";
import { GroupState, type LoadedStateRow, loadStateStatement } from "./state.js";

/** A commit that has not been written yet. */
export interface PendingCommit {
  readonly change: Change;
  /** The change's new artifacts, as rows. */
  readonly rows: readonly Base64ArtifactRow[];
  /**
   * For each artifact that the committing flock has routed, the subscriptions that it knew of.
   * `undefined` if no flock has joined the cluster through this store.
   */
  readonly routedTo: ReadonlyMap<StoredArtifact, KnownConsumers> | undefined;
  /** The committing flock's id in the cluster. */
  readonly memberId?: string;
}

/** The registered agents and the types they consume. */
export interface ConsumerRegistry {
  readonly version: number;
  /** While this is set, commits write only what release 0.1 can read. */
  readonly hasFirstRelease: boolean;
  readonly consumers: readonly {
    readonly agent: string;
    readonly types: readonly string[];
    readonly gathers: boolean;
    /** The types of each subscription that a live member declares, by its key after `escapeText`. */
    readonly subscriptions: Readonly<Record<string, readonly string[]>>;
  }[];
}

/**
 * The stored values that decide whether the commits of a group are accepted, and what they write.
 */
export interface ReadSet {
  /** The status of each run that the group updates, by run id. */
  readonly statuses: Map<string, RunStatus>;
  /** For each run that the group updates or records a step of, the member that has claimed it. */
  readonly claimedBy: Map<string, string>;
  /** Of the deliveries that the group settles, the ids of those that are open. */
  readonly openDeliveries: Set<string>;
  /** The artifacts that already use the group's idempotency keys, by `key_hash`. */
  readonly artifactsByKey: Map<string, StoredArtifact>;
  readonly state: GroupState;
  /** Of the long lists of parents that the group names, the keys of those that are stored. */
  readonly storedLists: Set<string>;
  /** The ids of replayed artifacts that have been pruned since the replay read them. */
  readonly pruned: Set<string>;
  /** Of the artifacts that the group takes from the outbox, the ids of those that are still there. */
  readonly inOutbox: Set<string>;
  readonly registry: ConsumerRegistry;
}

/**
 * Says which attempt at a transaction was written, at which log position, and the board's newest
 * `seq` after it.
 */
export interface LogReceipt {
  readonly position: number;
  readonly seq: number;
  readonly attempt: number;
  /** The token of the entry before it. Absent if that is not known. */
  readonly previous?: string | null;
}

/**
 * Guesses the read set without a query, by assuming that no other process has interfered: each run
 * has the status that its change expects, this member has claimed those that it is executing, each
 * delivery to settle is open, and state is as its writes expect. Returns `undefined` if the group
 * needs values that cannot be guessed, as it does for other state, idempotency keys, replays, long
 * lists of parents and the outbox.
 */
export function assumeReadSet(
  group: readonly PendingCommit[],
  registry: ConsumerRegistry,
): ReadSet | undefined {
  const state = GroupState.assume(group.flatMap(({ change }) => change.state ?? NONE));
  if (!state) return undefined;
  const readSet: ReadSet = {
    statuses: new Map(),
    claimedBy: new Map(),
    openDeliveries: new Set(),
    artifactsByKey: new Map(),
    state,
    storedLists: new Set(),
    pruned: new Set(),
    inOutbox: new Set(),
    registry,
  };
  // A run or delivery that an earlier commit of this group writes needs no assumption.
  const [writtenRuns, opened] = [new Set<string>(), new Set<string>()];
  for (const { change, rows, memberId } of group) {
    const { run, from, during, settle = NONE, open = NONE, queue = NONE } = change;
    if (rows.some((row) => row.key_hash !== null)) return undefined;
    if (change.fromOutbox || replayedArtifactIds(change).length > 0) return undefined;
    if (longListsOf(change).length > 0) return undefined;
    if (run && from && !writtenRuns.has(run.id)) readSet.statuses.set(run.id, from);
    const executed = during ?? (from === "queued" && run?.status === "completed" ? run : undefined);
    if (executed && !writtenRuns.has(executed.id)) {
      readSet.statuses.set(executed.id, "queued");
      if (memberId) readSet.claimedBy.set(executed.id, memberId);
    }
    for (const { id } of settle) if (!opened.has(id)) readSet.openDeliveries.add(id);
    for (const { id } of open) opened.add(id);
    for (const { id } of queue) writtenRuns.add(id);
    if (run) writtenRuns.add(run.id);
  }
  return readSet;
}

/**
 * If the change is a replay, returns the ids of the artifacts that it delivers again. Unfinished
 * work protects an artifact from pruning, but a replayed artifact has none, so it may be gone.
 */
function replayedArtifactIds({
  artifacts,
  settle,
  run,
  open = NONE,
  queue = NONE,
}: Change): string[] {
  if (artifacts || settle || run) return [];
  return [...open.map(({ artifact }) => artifact), ...queue.flatMap(({ inputs }) => inputs)].map(
    ({ id }) => id,
  );
}

export function outboxIds({ fromOutbox, artifacts = NONE }: Change): string[] {
  return fromOutbox ? artifacts.map(({ id }) => id) : [];
}

/** Returns statements that abort their transaction if the assumed read set is wrong. */
export function checkReadSetStatements(
  schema: string,
  { statuses, claimedBy, openDeliveries, state, registry }: ReadSet,
): Statement[] {
  const check: Statement = [
    sql`SELECT ${schema}.expect(
       (SELECT roster FROM ${schema}.head) = $1
       AND (NOT $5 OR ${hasFirstRelease(schema)})
       AND NOT EXISTS (
         SELECT FROM unnest($2::text[], $3::text[], $6::uuid[]) AS assumed (id, status, member)
         WHERE status IS DISTINCT FROM (SELECT status FROM ${schema}.runs WHERE id = assumed.id)
           OR member IS NOT NULL AND member IS DISTINCT FROM (SELECT member FROM ${schema}.holds WHERE run = assumed.id))
       AND (SELECT count(*) FROM ${schema}.deliveries WHERE id = ANY ($4)) = cardinality($4::text[]))`,
    registry.version,
    [...statuses.keys()],
    [...statuses.values()],
    [...openDeliveries].map(escapeText),
    registry.hasFirstRelease,
    [...statuses.keys()].map((id) => claimedBy.get(id)),
  ];
  return [check, ...state.checkStatements(schema)];
}

type ReadSetRows = [
  earlier: LogReceipt[],
  runs: { id: string; status: RunStatus; member: string | null }[],
  open: { id: string }[],
  artifactsByKey: (Base64ArtifactRow & { key_hash: string })[],
  state: LoadedStateRow[],
  storedLists: { key: string }[],
  pruned: { id: string }[],
  inOutbox: { id: string }[],
  registry: [ConsumerRegistry],
];

/**
 * Begins a transaction, takes the write lock and reads the group's read set. `earlier` is set if a
 * previous attempt with this token was written although its reply was lost.
 */
export async function loadReadSet(
  db: Database,
  send: Send,
  group: readonly PendingCommit[],
  token: string,
): Promise<{ readSet: ReadSet; earlier: LogReceipt | undefined }> {
  const { schema } = db;
  const changes = group.map(({ change }) => change);
  const [[earlier], runs, open, byKey, state, storedLists, pruned, inOutbox, [registry]] =
    await db.beginLocked<ReadSetRows>(
      send,
      [`SELECT position, seq, attempt FROM ${schema}.log WHERE token = $1`, token],
      [
        `SELECT id, status, (SELECT member FROM ${schema}.holds WHERE run = runs.id) AS member
         FROM ${schema}.runs WHERE id = ANY ($1)`,
        changes.flatMap(({ run, during }) => (run ?? during)?.id ?? []),
      ],
      [
        `SELECT id FROM ${schema}.deliveries WHERE id = ANY ($1)`,
        changes.flatMap(({ settle = NONE }) => settle.map(({ id }) => escapeText(id))),
      ],
      [
        `SELECT ${ARTIFACT_COLUMNS} FROM ${schema}.artifacts WHERE key_hash = ANY ($1) AND key_hash IS NOT NULL`,
        group.flatMap(({ rows }) => rows.flatMap((row) => row.key_hash ?? [])),
      ],
      loadStateStatement(
        schema,
        changes.flatMap(({ state = NONE }) => state),
      ),
      keepListsStatement(schema, changes.flatMap(longListsOf)),
      [
        `SELECT id FROM unnest($1::text[]) AS replayed (id)
       WHERE (SELECT seq FROM ${schema}.artifacts WHERE id = replayed.id) IS NULL`,
        changes.flatMap(replayedArtifactIds),
      ],
      [`SELECT id FROM ${schema}.outbox WHERE id = ANY ($1)`, changes.flatMap(outboxIds)],
      [
        `SELECT roster AS version, ${hasFirstRelease(schema)} AS "hasFirstRelease",
         (SELECT coalesce(json_agg(consumers), '[]') FROM ${schema}.consumers) AS consumers
       FROM ${schema}.head`,
      ],
    );
  const firsts = await artifactsOf(db, byKey, send);
  const readSet: ReadSet = {
    statuses: new Map(runs.map(({ id, status }) => [id, status])),
    claimedBy: new Map(runs.flatMap(({ id, member }) => (member ? [[id, member]] : []))),
    openDeliveries: new Set(open.map(({ id }) => unescapeText(id))),
    artifactsByKey: new Map(
      byKey.map((row, index) => [row.key_hash, firsts[index] as StoredArtifact]),
    ),
    state: new GroupState(state),
    storedLists: new Set(storedLists.map(({ key }) => key)),
    pruned: new Set(pruned.map(({ id }) => id)),
    inOutbox: new Set(inOutbox.map(({ id }) => id)),
    registry,
  };
  return { readSet, earlier };
}
