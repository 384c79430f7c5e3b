import type { AgentRegistry } from "../../agent/registry.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import { CancelledError } from "../../board/errors.js";
import type { Usage } from "../../board/usage.js";
import type { Delivery, DropReason, QueuedRun, RunRecord } from "../../board/work.js";
import type { StoreBackend, WorkQuery } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import type { Committer } from "../commit/committer.js";
import { dropOf, idsOf } from "../commit/records.js";
import { withInputs } from "../commit/stored-runs.js";
import { type Subject, subjectOf } from "../events/events.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { RunQueue } from "../queue/run-queue.js";
import type { ActiveAttempts } from "../run/active-attempts.js";
import type { Invoker } from "../run/invoke.js";
import { endingWrites } from "../steps/parking.js";

type Work = QueuedRun | Delivery;
type Reason = Extract<DropReason, "cancelled" | "removed">;

/** Where the work to cancel is just now. */
export interface Whereabouts {
  readonly runIds: readonly string[];
  /** The artifacts of its open deliveries. */
  readonly artifactIds: readonly string[];
}

/** One cancellation, from its start until the store has recorded all of it. */
interface Cancellation {
  readonly query: WorkQuery;
  readonly reason: Reason;
  selects(work: Work): boolean;
  /** Spares reading all that `query` selects, unless it gives `undefined`. */
  locate?(): Whereabouts | undefined;
  /** The ids of the runs that it has kept from running. It must cancel them in the store, even if `selects` changes its answer. */
  readonly stoppedRuns: Set<string>;
  /** What the runs that it interrupted had used, by run id. */
  readonly usage?: Map<string, Usage | undefined>;
}

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly committer: Committer;
  readonly queue: RunQueue;
  readonly activeAttempts: ActiveAttempts;
  readonly invoker: Invoker;
  readonly keepsTranscripts: boolean;
}

/** Ends open work without running it. */
export class Cancellations {
  /** By workflow; those of removed agents are under `undefined`. */
  readonly #underWay: Multimap<string | undefined, Cancellation> = new Map();

  constructor(private readonly parts: Parts) {}

  /** Whether a run that is about to start is being cancelled. If so, it is left to the cancellation. */
  isCancelling(run: QueuedRun): boolean {
    if (this.#underWay.size === 0) return false;
    for (const cancellation of this.#underWay.get(run.correlationId) ?? NONE)
      if (stops(cancellation, run)) return true;
    for (const cancellation of this.#underWay.get(undefined) ?? NONE)
      if (stops(cancellation, run)) return true;
    return false;
  }

  /** Cancels a whole workflow. Resolves to how many runs and waiting artifacts it ended. */
  async cancel(correlationId: string): Promise<number> {
    checkName(correlationId, "The correlationId of cancel()");
    const reason = new CancelledError(cancelledMessage(correlationId));
    const wasInvoked = this.parts.invoker.cancel(correlationId, reason);
    const owns = (artifact: StoredArtifact) => artifact.correlationId === correlationId;
    return (await this.cancelPart(correlationId, owns, () => true)) + Number(wasInvoked);
  }

  /** Cancels the work of a workflow that `test` selects. A batch is left to run unless `owns` holds for all its inputs. */
  cancelPart(
    correlationId: string,
    owns: (artifact: StoredArtifact) => boolean,
    test: (subject: Subject, inputs: readonly StoredArtifact[]) => boolean,
    locate?: Cancellation["locate"],
  ): Promise<number> {
    const selects = (work: Work) => {
      if ("artifact" in work) return test([work.artifact.id], [work.artifact]);
      const { id, inputs, trigger } = work;
      if (work.correlationId !== correlationId) return false;
      if (trigger.type === "batch" && !inputs.every(owns)) return false;
      return test(subjectOf(id, idsOf(inputs)), inputs);
    };
    const cancellation: Cancellation = {
      query: { correlationId },
      reason: "cancelled",
      selects,
      locate,
      stoppedRuns: new Set(),
      usage: new Map(),
    };
    const ending = this.#cancelInStore(cancellation);
    const interrupted = this.parts.activeAttempts.select((job) => stops(cancellation, job));
    for (const attempt of interrupted) {
      attempt.abandon(new CancelledError(cancelledMessage(correlationId)));
      cancellation.usage?.set(attempt.job.id, attempt.progress(Date.now()).usage);
    }
    return ending;
  }

  /** Drops what waits for a removed agent. Its runs under way are left to finish. */
  dropWorkOf(agent: string): Promise<number> {
    const { activeAttempts, registry } = this.parts;
    const underWay = new Set(activeAttempts.select().map(({ job }) => job.id));
    // A new agent of the same name keeps the work that it has a subscription for.
    const selects = (work: Work) =>
      work.agent === agent && !underWay.has(work.id) && !registry.declares(work);
    return this.#cancelInStore({
      query: { agent },
      reason: "removed",
      selects,
      stoppedRuns: new Set(),
    });
  }

  /** Work can move from a delivery to a run between two reads, so this repeats until two rounds in a row find nothing. */
  async #cancelInStore(cancellation: Cancellation): Promise<number> {
    const { activity, committer, queue } = this.parts;
    addTo(this.#underWay, cancellation.query.correlationId, cancellation);
    activity.begin();
    try {
      await this.parts.lifecycle.open();
      let ended = 0;
      for (let quietRounds = 0; quietRounds < 2; ) {
        await committer.drained();
        const stoppedRuns = cancellation.stoppedRuns.size;
        const changes = await this.#changesFor(cancellation);
        if (changes.some(({ from }) => from === "queued"))
          queue.remove(
            ({ id }) => cancellation.stoppedRuns.has(id),
            cancellation.query.correlationId,
          );
        ended += await this.#commit(changes);
        quietRounds =
          changes.length === 0 && stoppedRuns === cancellation.stoppedRuns.size
            ? quietRounds + 1
            : 0;
      }
      return ended;
    } finally {
      removeFrom(this.#underWay, cancellation.query.correlationId, cancellation);
      activity.end();
    }
  }

  /**
   * Resolves to how much work the changes ended. The deliveries go first, and the runs only if that
   * was not refused: a gather that outlived the runs it waits for would look exhausted.
   */
  async #commit(changes: readonly Change[]): Promise<number> {
    const { committer } = this.parts;
    const dropping = changes.find(({ settle }) => settle);
    if (dropping && (await committer.commit(dropping))) return 0;
    const runs = changes.filter(({ run }) => run);
    const refusals = await Promise.all(runs.map((change) => committer.commit(change)));
    return (dropping?.settle?.length ?? 0) + refusals.filter((refusal) => !refusal).length;
  }

  async #changesFor(cancellation: Cancellation): Promise<Change[]> {
    const { backend } = this.parts;
    const { reason } = cancellation;
    const runs = await withInputs(backend, await this.#readRuns(cancellation));
    const stopped = runs.filter((run) => stops(cancellation, run));
    // A backlog that has not started has no steps, and costs no reads.
    const mayHaveSteps = ({ id, attempts, requests }: RunRecord) =>
      attempts > 0 || requests || cancellation.usage?.has(id);
    const states = await Promise.all(
      stopped.map(({ record }) =>
        mayHaveSteps(record) ? endingWrites(this.parts, record) : undefined,
      ),
    );
    const changes: Change[] = stopped.map(({ record, agent, inputs }, index) => ({
      state: states[index],
      run: cancelled(record, reason, cancellation.usage?.get(record.id)),
      from: record.status,
      drops: inputs.map((artifact) => dropOf({ agent, artifact }, reason)),
    }));
    // Read after the runs, so that every group which waits for one of those runs is among them.
    const settle = (await this.#readDeliveries(cancellation)).filter(cancellation.selects);
    if (settle.length > 0)
      changes.unshift({ settle, drops: settle.map((delivery) => dropOf(delivery, reason)) });
    return changes;
  }

  async #readRuns({ query, locate, stoppedRuns }: Cancellation): Promise<RunRecord[]> {
    const read = (id?: string) =>
      this.parts.backend.runs({ ...query, id, statuses: ["queued", "waiting"] });
    const ids = locate?.()?.runIds;
    if (!ids) return read();
    return (await Promise.all([...new Set([...ids, ...stoppedRuns])].map(read))).flat();
  }

  async #readDeliveries({ query, locate }: Cancellation): Promise<Delivery[]> {
    const read = (artifactId?: string) => this.parts.backend.deliveries({ ...query, artifactId });
    const ids = locate?.()?.artifactIds;
    return ids ? (await Promise.all([...new Set(ids)].map(read))).flat() : read();
  }
}

const cancelledMessage = (correlationId: string) => `The workflow ${correlationId} was cancelled.`;

function stops({ selects, stoppedRuns }: Cancellation, run: QueuedRun): boolean {
  if (selects(run)) stoppedRuns.add(run.id);
  return stoppedRuns.has(run.id);
}

function cancelled(record: RunRecord, reason: Reason, usage = record.usage): RunRecord {
  const message = reason === "removed" ? "Its agent was removed." : "Its workflow was cancelled.";
  const error = { name: "CancelledError", code: reason, message };
  return {
    ...record,
    status: "cancelled",
    error,
    usage,
    startedAt: undefined,
    endedAt: Date.now(),
    dueAt: undefined,
  };
}
