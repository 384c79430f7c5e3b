import { type Artifact, toArtifact } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import { FlockError, showId } from "../../board/errors.js";
import type { RunRecord, StoredError } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import type { Committer } from "../commit/committer.js";
import { selectRuns, type WorkFilter } from "../commit/stored-runs.js";
import type { Waits } from "../delivery/waits.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";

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

interface Parts {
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
  async retry(runId: string): Promise<void> {
    const { backend, waits, newId } = this.parts;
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
      return this.#commit(runId, { run: { ...record, ...reset, status: "queued" } });
    }
    const artifacts = await backend.artifacts({ ids: record.inputs });
    const at = Date.now();
    const open = artifacts.map((artifact) => ({ id: newId(), artifact, agent, subscription, at }));
    return this.#commit(runId, { run: { ...record, status: "dismissed" }, open });
  }

  async dismiss(runId: string): Promise<void> {
    const record = await this.#find(runId);
    return this.#commit(runId, { run: { ...record, status: "dismissed" } });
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
