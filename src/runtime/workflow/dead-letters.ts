import { type Artifact, toArtifact } from "../../board/artifact.js";
import { checkName, checkOptions, invalidArgument } from "../../board/check.js";
import { FlockError, show, showId } from "../../board/errors.js";
import type { RunRecord, StoredError } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { deleteJournal, readHead } from "../../store/journal.js";
import type { Committer } from "../commit/committer.js";
import { selectRuns, type WorkFilter } from "../commit/stored-runs.js";
import type { Waits } from "../delivery/waits.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import { endingWrites, setParkedFor } from "../steps/parking.js";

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

/** Options of `flock.retry`. */
export interface RetryRunOptions {
  /**
   * Whether the run keeps its recorded steps. By default it does if it used `step`, `call` or
   * `publish`, or asked a person. A plain tool loop starts over.
   */
  resume?: boolean;
}

interface Parts {
  readonly keepsTranscripts: boolean;
  readonly backend: StoreBackend;
  readonly committer: Committer;
  readonly lifecycle: Lifecycle;
  readonly waits: Waits;
  newId(): string;
}

/** Lists, retries and dismisses the runs that failed for good. */
export class DeadLetters {
  constructor(private readonly parts: Parts) {}

  async list(filter: WorkFilter): Promise<DeadLetter[]> {
    const runs = await selectRuns(this.parts.backend, "failed", filter, "deadLetters()");
    return runs.map(({ record, inputs }) => ({
      runId: record.id,
      agent: record.agent,
      correlationId: record.correlationId,
      inputs: inputs.map((input) => toArtifact(input)),
      error: { ...(record.error as StoredError) },
      attempts: record.attempts,
      failedAt: new Date(record.endedAt ?? 0),
    }));
  }

  /** Queues a dead letter under the same id, and resets its attempt count. One that failed in matching is matched again. */
  async retry(runId: string, options: RetryRunOptions): Promise<void> {
    const { backend, waits, newId } = this.parts;
    checkOptions(options, ["resume"], "flock.retry()");
    const { resume } = options;
    if (resume !== undefined && typeof resume !== "boolean")
      throw invalidArgument(`resume must be true or false, not ${show(resume)}.`);
    const record = await this.#find(runId);
    const { agent, subscription } = record;
    if (!waits.isServed(record)) {
      throw new FlockError(
        "not_found",
        `The agent "${agent}" of run ${runId}, or the subscription it ran on, is not declared. Declare it again, or dismiss() the run.`,
      );
    }
    if (record.trigger.type !== "match") {
      const reset = { attempts: 0, error: undefined, endedAt: undefined, dueAt: undefined };
      const head = await readHead(backend, record);
      const state =
        head &&
        ((resume ?? head.resumes)
          ? [setParkedFor(record, undefined)]
          : deleteJournal(record, head.length));
      return this.#commit(runId, { run: { ...record, ...reset, status: "queued" }, state });
    }
    const artifacts = await backend.artifacts({ ids: record.inputs });
    const at = Date.now();
    const open = artifacts.map((artifact) => ({ id: newId(), artifact, agent, subscription, at }));
    return this.#commit(runId, { run: { ...record, status: "dismissed" }, open });
  }

  async dismiss(runId: string): Promise<void> {
    const record = await this.#find(runId);
    const state = await endingWrites(this.parts, record);
    return this.#commit(runId, { run: { ...record, status: "dismissed" }, state });
  }

  async #find(runId: string): Promise<RunRecord> {
    await this.parts.lifecycle.open();
    const id = checkName(runId, "The runId");
    const [record] = await this.parts.backend.runs({ id, statuses: ["failed"] });
    if (!record) throw notDead(runId);
    return record;
  }

  async #commit(runId: string, change: Change): Promise<void> {
    if (await this.parts.committer.commit({ ...change, from: "failed" })) throw notDead(runId);
  }
}

function notDead(runId: string): FlockError {
  return new FlockError(
    "not_found",
    `There is no dead letter ${showId(runId)}. Pass a runId from flock.deadLetters(); it may have been retried already.`,
  );
}
