import { type Fork, NONE, type StoredArtifact } from "../../board/artifact.js";
import { type Delivery, queuedRecord, type RunRecord } from "../../board/work.js";
import type { Change, CommitClaim, Refusal } from "../change.js";
import { CONFLICT, type Outcome } from "../outcome.js";
import { keyOfList } from "../parent-lists.js";
import { toEnvelope, toExtras } from "../rows.js";
import type { Base64ArtifactRow } from "./base64-rows.js";
import { withOtherConsumers } from "./consumers.js";
import { longListsOf } from "./parent-lists.js";
import { type ConsumerRegistry, outboxIds, type PendingCommit, type ReadSet } from "./read-set.js";
import type { GroupState } from "./state.js";

/** Kept for a later attempt at a commit, by which time an agent may need them. */
const givenForks = new WeakMap<StoredArtifact, readonly Fork[]>();

/** What a group of commits writes, and how each commit ends. */
export interface WriteSet {
  /** One for each commit of the group, in order. */
  readonly outcomes: Outcome[];
  /** The changes of the accepted commits. */
  readonly changes: Change[];
  /** The new artifacts, with `seq` counted from 1. */
  readonly rows: Base64ArtifactRow[];
  readonly runs: Map<string, RunRecord>;
  /** The new runs that the committing member claims, by id. */
  readonly claims: Map<string, CommitClaim>;
  /** The updated runs that may have a job. */
  readonly withJobs: RunRecord[];
  /** A delivery that the group both opens and settles is in neither `opened` nor `settled`. */
  readonly opened: Map<string, Delivery>;
  readonly settled: Set<string>;
  readonly state: GroupState;
  /** The long lists of parents to store, by key. `undefined` if each row has to hold its own. */
  readonly newLists: Map<string, readonly string[]> | undefined;
}

/**
 * Applies the commits in order, in memory. Each accepted commit updates `readSet`, so that later
 * commits see its effects. For example, if two commits settle the same delivery, the first is
 * accepted and the second is refused as a conflict.
 */
export function computeWriteSet(group: readonly PendingCommit[], readSet: ReadSet): WriteSet {
  const writeSet: WriteSet = {
    outcomes: [],
    changes: [],
    rows: [],
    runs: new Map(),
    claims: new Map(),
    withJobs: [],
    opened: new Map(),
    settled: new Set(),
    state: readSet.state,
    newLists: readSet.registry.hasFirstRelease ? undefined : new Map(),
  };
  for (const pending of group) {
    const outcome = refusalOf(pending, readSet) ?? applyStateWrites(pending.change, readSet);
    writeSet.outcomes.push(outcome);
    if (!outcome) addAcceptedCommit(pending, readSet, writeSet);
  }
  return writeSet;
}

/** Sets `seq` on the changes' new artifacts, in place, so that the last one gets `lastSeq`. */
export function assignSeqs(changes: readonly Change[], lastSeq: number): void {
  const added = changes.flatMap(({ artifacts = NONE }) => artifacts);
  added.forEach((artifact, index) => {
    artifact.seq = lastSeq - added.length + index + 1;
  });
}

function refusalOf(
  { change, rows, memberId }: PendingCommit,
  readSet: ReadSet,
): Refusal | undefined {
  const { run, from, during, settle = NONE } = change;
  if (run && from && readSet.statuses.get(run.id) !== from) return CONFLICT;
  if (during && readSet.statuses.get(during.id) !== "queued") return CONFLICT;
  // A worker that has lost its claim must not add to the steps that its successor has read.
  if (during && memberId && readSet.claimedBy.get(during.id) !== memberId) return CONFLICT;
  if (settle.some(({ id }) => !readSet.openDeliveries.has(id))) return CONFLICT;
  if (outboxIds(change).some((id) => !readSet.inOutbox.has(id))) return CONFLICT;
  for (const { key_hash } of rows) {
    const first = key_hash && readSet.artifactsByKey.get(key_hash);
    if (first) return { refused: "duplicate", first };
  }
  return undefined;
}

function applyStateWrites({ state }: Change, readSet: ReadSet): Outcome {
  try {
    if (state) readSet.state.apply(state, readSet.registry.hasFirstRelease);
  } catch (thrown) {
    return { thrown };
  }
  return undefined;
}

function addAcceptedCommit(pending: PendingCommit, readSet: ReadSet, writeSet: WriteSet): void {
  const change = withoutPruned(withOtherConsumers(pending, readSet.registry), readSet.pruned);
  writeSet.changes.push(change);
  const { newLists } = writeSet;
  for (const list of longListsOf(change))
    if (!readSet.storedLists.has(keyOfList(list))) newLists?.set(keyOfList(list), list);
  for (const id of outboxIds(change)) readSet.inOutbox.delete(id);
  change.artifacts?.forEach((artifact, index) => {
    const row = rowToStore(pending.rows[index] as Base64ArtifactRow, artifact, readSet.registry);
    writeSet.rows.push({ ...row, seq: writeSet.rows.length + 1 });
    if (row.key_hash) readSet.artifactsByKey.set(row.key_hash, artifact);
  });
  for (const { id } of change.settle ?? NONE) {
    readSet.openDeliveries.delete(id);
    if (!writeSet.opened.delete(id)) writeSet.settled.add(id);
  }
  for (const delivery of change.open ?? NONE) {
    readSet.openDeliveries.add(delivery.id);
    writeSet.opened.set(delivery.id, delivery);
  }
  if (change.run && !completesOwnClaim(pending, readSet)) writeSet.withJobs.push(change.run);
  const queued = change.queue?.map(queuedRecord) ?? NONE;
  for (const run of change.run ? [change.run, ...queued] : queued) {
    readSet.statuses.set(run.id, run.status);
    readSet.claimedBy.delete(run.id);
    writeSet.runs.set(run.id, run);
    writeSet.claims.delete(run.id);
  }
  for (const claim of change.claims ?? NONE)
    if (writeSet.runs.has(claim.runId)) writeSet.claims.set(claim.runId, claim);
}

function completesOwnClaim(
  { change: { run }, memberId }: PendingCommit,
  readSet: ReadSet,
): boolean {
  return run?.status === "completed" && !!memberId && readSet.claimedBy.get(run.id) === memberId;
}

/**
 * What a row needs depends on the other processes, which only the registry knows for certain. The
 * artifact is made to match its row, in place, because the committing process goes on using it.
 */
function rowToStore(
  row: Base64ArtifactRow,
  artifact: StoredArtifact,
  { consumers, hasFirstRelease }: ConsumerRegistry,
): Base64ArtifactRow {
  const forks = artifact.extras?.forks ?? givenForks.get(artifact);
  if (!forks && !hasFirstRelease) return row;
  if (forks) {
    givenForks.set(artifact, forks);
    const isNeeded = consumers.some(({ gathers }) => gathers);
    const extras = toExtras({ ...artifact.extras, forks: isNeeded ? forks : undefined });
    Object.assign(artifact, { extras });
  }
  const parentList = hasFirstRelease ? undefined : (row.parent_list ?? undefined);
  return { ...row, parent_list: parentList, envelope: toEnvelope(artifact, parentList) };
}

function withoutPruned(change: Change, pruned: ReadonlySet<string>): Change {
  if (pruned.size === 0) return change;
  return {
    ...change,
    open: change.open?.filter(({ artifact }) => !pruned.has(artifact.id)),
    queue: change.queue?.filter(({ inputs }) => !inputs.some(({ id }) => pruned.has(id))),
  };
}
