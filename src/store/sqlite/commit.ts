import { NONE } from "../../board/artifact.js";
import { queuedRecord, type RunRecord, type RunStatus } from "../../board/work.js";
import type { Change, Refusal, StateWrite } from "../change.js";
import { CONFLICT, type Outcome } from "../outcome.js";
import { escapeText, toRunRow } from "../rows.js";
import type { StagedState } from "../staged-state.js";
import { artifactsAt } from "./artifacts.js";
import type { Connection } from "./connection.js";
import { insertArtifact, insertDelivery, insertDrop, insertRun } from "./insert.js";
import { stageWrites, writeStaged } from "./state.js";

/** The highest `seq` that the board has ever given. */
export function lastSeq(db: Connection): number {
  const sql = "SELECT max(highest_seq, coalesce((SELECT max(seq) FROM artifacts), 0)) FROM pruned";
  return db.value(sql) as number;
}

/**
 * Writes one change inside an open transaction. Every reason not to is found before the first row
 * changes, so the changes of a group need no savepoints between them.
 */
export function writeChange(db: Connection, change: Change, nextSeq: () => number): Outcome {
  const refusal = refusalOf(db, change);
  if (refusal) return refusal;
  const staged = change.state && stage(db, change.state);
  if (staged && "thrown" in staged) return staged;
  if (change.run && !putRun(db, change.run, change.from)) return CONFLICT;

  for (const artifact of change.artifacts ?? NONE) {
    artifact.seq = nextSeq();
    insertArtifact(db, artifact);
  }
  for (const { id } of change.settle ?? NONE) {
    db.run("DELETE FROM deliveries WHERE id = ?", escapeText(id));
  }
  for (const delivery of change.open ?? NONE) insertDelivery(db, delivery, delivery.artifact.id);
  for (const drop of change.drops ?? NONE) insertDrop(db, drop);
  for (const run of change.queue ?? NONE) insertRun(db, queuedRecord(run));
  for (const entry of staged ?? NONE) writeStaged(db, entry);
  return undefined;
}

function refusalOf(
  db: Connection,
  { run, from, during, state, settle, artifacts }: Change,
): Refusal | undefined {
  // putRun() finds this conflict at no cost, so it is looked up only where it must come first.
  const overtaken = () =>
    run && from && db.value("SELECT status FROM runs WHERE id = ?", run.id) !== from;
  if (state && overtaken()) return CONFLICT;
  if (during && db.value("SELECT status FROM runs WHERE id = ?", during.id) !== "queued")
    return CONFLICT;
  for (const { id } of settle ?? NONE) {
    if (!db.get("SELECT 1 FROM deliveries WHERE id = ?", escapeText(id))) return CONFLICT;
  }
  for (const { type, extras } of artifacts ?? NONE) {
    if (extras?.idempotencyKey === undefined) continue;
    const sql = "SELECT seq FROM artifacts WHERE type = ? AND idempotency_key = ?";
    const seq = db.value<number>(sql, type, extras.idempotencyKey);
    const [first] = seq === undefined ? NONE : artifactsAt(db, [seq]);
    if (first) return overtaken() ? CONFLICT : { refused: "duplicate", first };
  }
  return undefined;
}

/** What a write throws refuses its own change. A fault of the store ends the transaction. */
function stage(
  db: Connection,
  writes: readonly StateWrite[],
): Iterable<StagedState> | { thrown: unknown } {
  let refusal: { thrown: unknown } | undefined;
  const watch = (write: StateWrite): StateWrite => ({
    ...write,
    apply(current) {
      try {
        return write.apply(current);
      } catch (thrown) {
        refusal = { thrown };
        throw thrown;
      }
    },
  });
  try {
    return stageWrites(db, writes.map(watch));
  } catch (error) {
    if (refusal) return refusal;
    throw error;
  }
}

/** Returns false, having changed nothing, if the run lacks the status `from`. */
function putRun(db: Connection, run: RunRecord, from: RunStatus | undefined): boolean {
  const { status, ended_at, detail } = toRunRow(run);
  const replaced = db.run(
    "UPDATE runs SET status = ?, ended_at = ?, detail = ? WHERE id = ? AND status = coalesce(?, status)",
    status,
    ended_at,
    detail,
    run.id,
    from ?? null,
  );
  if (replaced === 0 && !from) insertRun(db, run);
  return replaced > 0 || !from;
}
