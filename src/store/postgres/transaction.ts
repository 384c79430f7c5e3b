import { NONE } from "../../board/artifact.js";
import { FlockError } from "../../board/errors.js";
import { isTransient } from "../errors.js";
import { escapeText } from "../rows.js";
import { budgetStatements } from "./budgets.js";
import { type ClaimTermRows, claimTermsOf, claimTermsStatements } from "./claim-terms.js";
import { COMMIT, type Send } from "./database.js";
import { isWrongAssumption } from "./errors.js";
import { JOBS_PER_QUEUE } from "./job-queue.js";
import { appendEntryStatement } from "./log.js";
import { serializeEntryBody } from "./log-entry.js";
import type { DatabaseHandles } from "./open.js";
import { insertParentLists } from "./parent-lists.js";
import type { Statement } from "./pipeline.js";
import {
  assumeReadSet,
  type ConsumerRegistry,
  checkReadSetStatements,
  type LogReceipt,
  loadReadSet,
  outboxIds,
  type PendingCommit,
  type ReadSet,
} from "./read-set.js";
import { watcherStatements } from "./watchers.js";
import { assignSeqs, computeWriteSet, type WriteSet } from "./write-set.js";
import {
  deleteWhere,
  insertClaims,
  insertDeliveries,
  insertDrops,
  type RunPlacement,
  upsertRuns,
} from "./write-statements.js";

/** A group of commits that is written in one transaction, possibly after several attempts. */
export interface Transaction {
  readonly group: readonly PendingCommit[];
  /** Identifies the transaction in the log. It is the same in every attempt. */
  readonly token: string;
  /** The write set of each attempt so far. */
  readonly writeSets: WriteSet[];
  /** The consumer registry as this process last read it. */
  registry: ConsumerRegistry | undefined;
  readonly memberId: string | undefined;
  /** How many runs an agent has queued, as far as this process knows. */
  queuedRunsOf(agent: string): number;
  /** Called with the error of each attempt that is going to be repeated. */
  onRetry(error: unknown): void;
}

/** `receipt` is `undefined` if no commit of the group was accepted, so nothing was written. */
type TransactionResult = { writeSet: WriteSet; receipt: LogReceipt | undefined };

/**
 * Writes a group of commits at most once, however often the connection breaks.
 *
 * Where the read set can be assumed, the first attempt needs only one round trip. Every other
 * attempt loads the read set under the write lock, and also looks up the token in the log to see
 * whether an earlier attempt was written. If an earlier attempt reaches the server late, the unique
 * index on the token rejects it.
 */
export async function writeTransaction(
  handles: DatabaseHandles,
  transaction: Transaction,
): Promise<TransactionResult> {
  const { db, jobs } = handles;
  const { group, token, writeSets } = transaction;
  await jobs.ensureQueues(
    group.flatMap(({ change: { queue = NONE, run } }) =>
      [...queue, ...(run ? [run] : NONE)].map(({ agent }) => agent),
    ),
  );

  const write = async (
    readSet: ReadSet,
    send: (...statements: Statement[]) => Promise<unknown[][]>,
  ) => {
    const writeSet = computeWriteSet(group, readSet);
    const attempt = writeSets.push(writeSet) - 1;
    const statements =
      writeSet.changes.length > 0
        ? await statementsFor(handles, transaction, writeSet, attempt)
        : [];
    const claiming = claimStatements(db.schema, transaction.memberId, writeSet);
    const results = await send(...statements, ...claiming, COMMIT);
    if (claiming.length > 0) {
      const termsOf = claimTermsOf(results.slice(statements.length + 1) as ClaimTermRows);
      for (const [id, claim] of writeSet.claims) claim.terms = termsOf(id);
    }
    return { writeSet, receipt: results[0]?.[0] as LogReceipt | undefined };
  };
  const attemptWithAssumed = (readSet: ReadSet) => (send: Send) => {
    const checks = checkReadSetStatements(db.schema, readSet);
    return write(readSet, async (...statements) =>
      (await db.beginLocked(send, ...checks, ...statements)).slice(checks.length),
    );
  };
  const attemptWithLoaded = async (send: Send): Promise<TransactionResult> => {
    const { readSet, earlier } = await loadReadSet(db, send, group, token);
    transaction.registry = readSet.registry;
    if (!earlier) return write(readSet, send);
    await send(COMMIT);
    return { writeSet: writeSets[earlier.attempt] as WriteSet, receipt: earlier };
  };

  const assumed = transaction.registry && assumeReadSet(group, transaction.registry);
  try {
    const written =
      (assumed &&
        (await db.withPrepared(attemptWithAssumed(assumed)).catch((error: unknown) => {
          if (!isTransient(error) && !isWrongAssumption(error)) throw error;
        }))) ||
      (await db.retry(() => db.withPrepared(attemptWithLoaded), transaction.onRetry));
    if (written.receipt) assignSeqs(written.writeSet.changes, written.receipt.seq);
    return written;
  } catch (error) {
    if (!isTransient(error) || writeSets.length === 0) throw error;
    const { message, cause } = error as FlockError;
    const advice =
      "This commit may have been written: publish with an idempotencyKey to repeat it safely.";
    throw new FlockError("store_failed", `${message} ${advice}`, { cause });
  }
}

async function statementsFor(
  { db, jobs }: DatabaseHandles,
  { token, memberId, queuedRunsOf }: Transaction,
  writeSet: WriteSet,
  attempt: number,
): Promise<Statement[]> {
  const { schema } = db;
  const runs = [...writeSet.runs.values()];
  const replaced = writeSet.changes.flatMap(({ run }) => run ?? []);
  const placements = placeNewRuns(writeSet, jobs.mayDeferJobs ? queuedRunsOf : undefined);
  const queued = runs
    .filter(({ id, status }) => status === "queued" && !placements.get(id)?.needs_job)
    .filter(({ id }) => !writeSet.claims.has(id))
    .map(({ id, agent, dueAt, attempts }) => ({ id, agent, dueAt, urgent: attempts > 0 }));
  const opened = [...writeSet.opened.values()].map((each) => ({
    ...each,
    artifactId: each.artifact.id,
  }));
  return [
    appendEntryStatement(
      db,
      {
        token,
        attempt,
        rows: writeSet.rows,
        body: serializeEntryBody(writeSet),
      },
      memberId,
    ),
    ...insertParentLists(schema, writeSet.newLists),
    ...deleteWhere(`${schema}.deliveries`, "id", [...writeSet.settled].map(escapeText)),
    ...insertDeliveries(schema, opened),
    ...insertDrops(
      schema,
      writeSet.changes.flatMap(({ drops = NONE }) => drops),
    ),
    ...upsertRuns(schema, runs, ({ id }) => placements.get(id)),
    ...deleteWhere(`${schema}.outbox`, "id", writeSet.changes.flatMap(outboxIds)),
    ...writeSet.changes.flatMap((change) => budgetStatements(schema, memberId, change)),
    ...writeSet.changes.flatMap((change) => watcherStatements(schema, memberId, change)),
    // Jobs must be deleted before claims. If another member is claiming the job right now, deleting
    // the job waits for that member's transaction, and its new claim is then deleted too.
    ...(await jobs.replaceJobStatements(writeSet.withJobs, queued)),
    ...deleteWhere(
      `${schema}.holds`,
      "run",
      replaced.map(({ id }) => id),
    ),
    ...writeSet.state.statements(schema),
  ];
}

/** Records the claims that the group makes, and then reads their terms. */
function claimStatements(
  schema: string,
  member: string | undefined,
  { runs, claims }: WriteSet,
): Statement[] {
  if (claims.size === 0 || !member) return [];
  const claimed = [...runs.values()].filter(({ id }) => claims.has(id));
  return [
    insertClaims(schema, member, claimed),
    ...claimTermsStatements(schema, member, [...claims.keys()]),
  ];
}

/** By run id. Without `queuedRunsOf`, every unclaimed run gets its job at once. */
function placeNewRuns(
  { changes, claims }: WriteSet,
  queuedRunsOf: Transaction["queuedRunsOf"] | undefined,
): Map<string, RunPlacement> {
  const placements = new Map<string, RunPlacement>();
  const lengths = new Map<string, number>();
  for (const { id, agent, inputs } of changes.flatMap(({ queue = NONE }) => queue)) {
    const length = lengths.get(agent) ?? queuedRunsOf?.(agent) ?? -Infinity;
    lengths.set(agent, length + 1);
    const versions = new Map<string, number>();
    for (const { type, writtenAs } of inputs)
      if (writtenAs.version > (versions.get(type) ?? 1)) versions.set(type, writtenAs.version);
    placements.set(id, {
      needs_job: length >= JOBS_PER_QUEUE && !claims.has(id),
      versions: versions.size > 0 ? Object.fromEntries(versions) : undefined,
    });
  }
  return placements;
}
