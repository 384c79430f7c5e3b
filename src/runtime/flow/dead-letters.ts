import { type Artifact, toArtifact } from "../../board/artifact.js";
import { checkCount, checkName, checkOptions, ifGiven } from "../../board/check.js";
import { FlockError, show } from "../../board/errors.js";
import type { RunRecord, RunStatus, StoredError } from "../../board/work.js";
import { isServed } from "../intake/waiting.js";
import { withInputs } from "../run/records.js";
import type { Runtime } from "../runtime.js";

/** A run that failed for good. It keeps its inputs on the board until it is retried or dismissed. */
export interface DeadLetter {
  readonly runId: string;
  readonly agent: string;
  readonly correlationId: string;
  readonly inputs: readonly Artifact[];
  readonly error: StoredError;
  readonly attempts: number;
  readonly failedAt: Date;
}

/** Selects dead letters or requests to people. */
export interface WorkFilter {
  agent?: string;
  correlationId?: string;
  /** At most this many, oldest first. */
  limit?: number;
}

/** The unfinished runs that a filter selects. A run belongs to the workflow of each of its inputs. */
export async function selectRuns(
  { backend }: Runtime,
  status: RunStatus,
  filter: WorkFilter,
  method: string,
) {
  checkOptions(filter, ["agent", "correlationId", "limit"], method);
  const agent = ifGiven(filter.agent, (name) => checkName(name, "agent"));
  const workflow = ifGiven(filter.correlationId, (id) => checkName(id, "correlationId"));
  const limit = checkCount(filter.limit ?? Infinity, "limit", 0);
  if (workflow === undefined) {
    return withInputs(
      backend,
      await backend.runs({
        agent,
        statuses: [status],
        limit: limit === Infinity ? undefined : limit,
      }),
    );
  }
  const all = await backend.runs({ agent, statuses: [status] });
  const runs = await withInputs(
    backend,
    all.filter(({ correlationId, inputs }) => correlationId === workflow || inputs.length > 1),
  );
  return runs
    .filter((run) => [run, ...run.inputs].some(({ correlationId }) => correlationId === workflow))
    .slice(0, limit);
}

export async function deadLetters(runtime: Runtime, filter: WorkFilter): Promise<DeadLetter[]> {
  return (await selectRuns(runtime, "failed", filter, "deadLetters()")).map(
    ({ record, inputs }) => ({
      runId: record.id,
      agent: record.agent,
      correlationId: record.correlationId,
      inputs: inputs.map((input) => toArtifact(input)),
      error: { ...(record.error as StoredError) },
      attempts: record.attempts,
      failedAt: new Date(record.endedAt ?? 0),
    }),
  );
}

/** Queues a dead letter again, under its own id and with all its attempts. One that failed in matching is matched again. */
export async function retry(runtime: Runtime, runId: string): Promise<void> {
  const record = await findDeadLetter(runtime, runId);
  const { agent, subscription } = record;
  if (!isServed(runtime, record)) {
    throw new FlockError(
      "not_found",
      `The agent "${agent}" of run ${runId}, or the subscription it ran on, is not declared. Declare it again, or dismiss() the run.`,
    );
  }
  if (record.trigger.type !== "match") {
    const run: RunRecord = {
      ...record,
      status: "queued",
      attempts: 0,
      error: undefined,
      endedAt: undefined,
      dueAt: undefined,
    };
    if (await runtime.ledger.commit({ run, from: "failed" })) throw notDead(runId);
    return;
  }
  const artifacts = await runtime.backend.artifacts({ ids: record.inputs });
  const open = artifacts.map((artifact) => ({
    id: runtime.newId(),
    artifact,
    agent,
    subscription,
    at: Date.now(),
  }));
  if (
    await runtime.ledger.commit({ run: { ...record, status: "dismissed" }, from: "failed", open })
  )
    throw notDead(runId);
}

export async function dismiss(runtime: Runtime, runId: string): Promise<void> {
  const record = await findDeadLetter(runtime, runId);
  if (await runtime.ledger.commit({ run: { ...record, status: "dismissed" }, from: "failed" }))
    throw notDead(runId);
}

async function findDeadLetter(runtime: Runtime, runId: string): Promise<RunRecord> {
  await runtime.open();
  const [record] = await runtime.backend.runs({
    id: checkName(runId, "The runId"),
    statuses: ["failed"],
  });
  if (!record) throw notDead(runId);
  return record;
}

function notDead(runId: string): FlockError {
  return new FlockError(
    "not_found",
    `There is no dead letter ${show(runId)}. Pass a runId from flock.deadLetters(); it may have been retried already.`,
  );
}
