import { checkName } from "../../board/check.js";
import type { Delivery, DropReason, QueuedRun } from "../../board/work.js";
import type { WorkQuery } from "../../store/backend.js";
import { dropOf } from "../intake/settler.js";
import { withInputs } from "../run/records.js";
import type { Runtime } from "../runtime.js";

type Work = QueuedRun | Delivery;
type Reason = Extract<DropReason, "cancelled" | "removed">;

/** A batch that also holds other workflows' artifacts is left to run. */
function belongsTo(run: QueuedRun, correlationId: string): boolean {
  if (run.correlationId !== correlationId) return false;
  return (
    run.trigger.type !== "batch" ||
    run.inputs.every((input) => input.correlationId === correlationId)
  );
}

/** Ends open work without running it. */
export class Cancellations {
  readonly #runtime: Runtime;
  /** Workflows being cancelled, none of whose runs may start meanwhile. */
  readonly #underWay = new Map<string, Promise<number>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  covers(run: QueuedRun): boolean {
    return (
      this.#underWay.size > 0 &&
      this.#underWay.has(run.correlationId) &&
      belongsTo(run, run.correlationId)
    );
  }

  /** Resolves to how many runs and waiting artifacts it ended. */
  cancel(correlationId: string): Promise<number> {
    checkName(correlationId, "The correlationId of cancel()");
    const { runner, dispatcher, activity } = this.#runtime;
    const doomed = (work: Work) => "artifact" in work || belongsTo(work, correlationId);
    const cancelling =
      this.#underWay.get(correlationId) ??
      activity.during(async () => {
        runner.abandon(doomed, `The workflow ${correlationId} was cancelled.`);
        try {
          await this.#runtime.open();
          return await this.#end({ correlationId }, "cancelled", doomed, () =>
            dispatcher.withdraw(doomed),
          );
        } finally {
          this.#underWay.delete(correlationId);
        }
      });
    this.#underWay.set(correlationId, cancelling);
    return cancelling;
  }

  /** Drops what waits for a removed agent. Its runs under way are left to finish. */
  dropWorkOf(agent: string): Promise<number> {
    const { runner, dispatcher, roster } = this.#runtime;
    const underWay = new Set([...runner.running].map(({ job }) => job.id));
    // What an agent declared anew under the same name can take over is left to it.
    const orphaned = (work: Work) =>
      work.agent === agent && !underWay.has(work.id) && !roster.declares(work);
    return this.#end({ agent }, "removed", orphaned, () => dispatcher.withdraw(orphaned));
  }

  /** Goes round until nothing is left, since a commit that was under way can open more. */
  async #end(
    query: WorkQuery,
    reason: Reason,
    doomed: (work: Work) => boolean,
    unqueue: () => void,
  ): Promise<number> {
    const { backend, ledger } = this.#runtime;
    for (let ended = 0; ; ) {
      await ledger.drained();
      unqueue();
      const settle = (await backend.deliveries(query)).filter(doomed);
      const runs = (
        await withInputs(backend, await backend.runs({ ...query, statuses: ["queued", "waiting"] }))
      ).filter(doomed);
      if (settle.length + runs.length === 0) return ended;

      if (
        settle.length > 0 &&
        !(await ledger.commit({
          settle,
          drops: settle.map((delivery) => dropOf(delivery, reason)),
        }))
      )
        ended += settle.length;
      const error = {
        name: "CancelledError",
        code: reason,
        message: reason === "removed" ? "Its agent was removed." : "Its workflow was cancelled.",
      };
      const refusals = await Promise.all(
        runs.map(({ record, agent, inputs }) =>
          ledger.commit({
            run: {
              ...record,
              status: "cancelled",
              error,
              startedAt: undefined,
              endedAt: Date.now(),
              dueAt: undefined,
            },
            from: record.status,
            drops: inputs.map((artifact) => dropOf({ agent, artifact }, reason)),
          }),
        ),
      );
      ended += refusals.filter((refusal) => !refusal).length;
    }
  }
}
