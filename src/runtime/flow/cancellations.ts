import { NONE } from "../../board/artifact.js";
import { checkName } from "../../board/check.js";
import type { Delivery, DropReason, QueuedRun, RunRecord } from "../../board/work.js";
import type { WorkQuery } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import { dropOf } from "../intake/settler.js";
import type { Subject } from "../observe/events.js";
import { idsOf, withInputs } from "../run/records.js";
import type { Runtime } from "../runtime.js";

type Work = QueuedRun | Delivery;
type Reason = Extract<DropReason, "cancelled" | "removed">;

/** The ending of some open work, while it is under way. */
interface Sweep {
  readonly query: WorkQuery;
  readonly reason: Reason;
  selects(work: Work): boolean;
  /** What it has kept from running, and so has to end in the store whatever changes meanwhile. */
  readonly taken: Set<string>;
}

/** Ends open work without running it. */
export class Cancellations {
  readonly #runtime: Runtime;
  /** By workflow; those of removed agents are under `undefined`. */
  readonly #sweeps: Multimap<string | undefined, Sweep> = new Map();
  #unqueueing: Promise<void> | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Whether a run that is about to start is being cancelled. If so, it is left to the cancellation. */
  takes(run: QueuedRun): boolean {
    if (this.#sweeps.size === 0) return false;
    for (const sweep of this.#sweeps.get(run.correlationId) ?? NONE)
      if (takes(sweep, run)) return true;
    for (const sweep of this.#sweeps.get(undefined) ?? NONE) if (takes(sweep, run)) return true;
    return false;
  }

  /** Resolves to how many runs and waiting artifacts it ended. */
  cancel(
    correlationId: string,
    spare: (subject: Subject) => boolean = () => false,
  ): Promise<number> {
    checkName(correlationId, "The correlationId of cancel()");
    const selects = (work: Work) => {
      const inputs = "artifact" in work ? [work.artifact] : work.inputs;
      if ("trigger" in work) {
        if (work.correlationId !== correlationId) return false;
        // A batch that also holds other workflows' artifacts is left to run.
        if (
          work.trigger.type === "batch" &&
          inputs.some((input) => input.correlationId !== correlationId)
        )
          return false;
      }
      return !spare({ correlationId, inputs: idsOf(inputs) });
    };
    const sweep: Sweep = {
      query: { correlationId },
      reason: "cancelled",
      selects,
      taken: new Set(),
    };
    const ending = this.#run(sweep);
    this.#runtime.running.abandon(
      (job) => takes(sweep, job),
      `The workflow ${correlationId} was cancelled.`,
    );
    return ending;
  }

  /** Drops what waits for a removed agent. Its runs under way are left to finish. */
  dropWorkOf(agent: string): Promise<number> {
    const { running, roster } = this.#runtime;
    const underWay = new Set(running.select().map(({ job }) => job.id));
    // What an agent declared anew under the same name can take over is left to it.
    const selects = (work: Work) =>
      work.agent === agent && !underWay.has(work.id) && !roster.declares(work);
    return this.#run({ query: { agent }, reason: "removed", selects, taken: new Set() });
  }

  /** Work moves on while it is being read, so this goes round until it has twice found nothing. */
  async #run(sweep: Sweep): Promise<number> {
    const { activity, ledger } = this.#runtime;
    addTo(this.#sweeps, sweep.query.correlationId, sweep);
    activity.begin();
    try {
      await this.#runtime.open();
      let ended = 0;
      for (let quietRounds = 0; quietRounds < 2; ) {
        await ledger.drained();
        const taken = sweep.taken.size;
        const changes = await this.#endings(sweep);
        if (changes.some(({ from }) => from === "queued")) await this.#unqueue();
        const refusals = await Promise.all(changes.map((change) => ledger.commit(change)));
        for (const [index, change] of changes.entries())
          if (!refusals[index]) ended += change.settle?.length ?? 1;
        quietRounds = changes.length === 0 && taken === sweep.taken.size ? quietRounds + 1 : 0;
      }
      return ended;
    } finally {
      removeFrom(this.#sweeps, sweep.query.correlationId, sweep);
      activity.end();
    }
  }

  /** One pass over the backlog serves all the sweeps of the moment. */
  #unqueue(): Promise<void> {
    this.#unqueueing ??= Promise.resolve().then(() => {
      this.#unqueueing = undefined;
      this.#runtime.dispatcher.withdraw((job) => this.takes(job));
    });
    return this.#unqueueing;
  }

  async #endings(sweep: Sweep): Promise<Change[]> {
    const { backend } = this.#runtime;
    const { query, reason } = sweep;
    const settle = (await backend.deliveries(query)).filter(sweep.selects);
    const runs = await withInputs(
      backend,
      await backend.runs({ ...query, statuses: ["queued", "waiting"] }),
    );
    const changes: Change[] = runs
      .filter((run) => takes(sweep, run))
      .map(({ record, agent, inputs }) => ({
        run: cancelled(record, reason),
        from: record.status,
        drops: inputs.map((artifact) => dropOf({ agent, artifact }, reason)),
      }));
    if (settle.length > 0)
      changes.unshift({ settle, drops: settle.map((delivery) => dropOf(delivery, reason)) });
    return changes;
  }
}

function takes({ selects, taken }: Sweep, run: QueuedRun): boolean {
  if (selects(run)) taken.add(run.id);
  return taken.has(run.id);
}

function cancelled(record: RunRecord, reason: Reason): RunRecord {
  const message = reason === "removed" ? "Its agent was removed." : "Its workflow was cancelled.";
  const error = { name: "CancelledError", code: reason, message };
  return {
    ...record,
    status: "cancelled",
    error,
    startedAt: undefined,
    endedAt: Date.now(),
    dueAt: undefined,
  };
}
