import { checkName } from "../../board/check.js";
import { FlockError, show } from "../../board/errors.js";
import { addUsage, NO_USAGE, type Usage } from "../../board/usage.js";
import type { RunStatus } from "../../board/work.js";
import type { Waiting } from "../../match/waiting.js";
import { isServed, waitingFor } from "../intake/waiting.js";
import { wasCancelled } from "../run/records.js";
import type { Runtime } from "../runtime.js";
import { runsOfWorkflow } from "./workflow-runs.js";

/** Where a workflow stands, by the board. */
export interface WorkflowStatus {
  readonly correlationId: string;
  /** The first of these that applies. */
  readonly status: "running" | "failed" | "cancelled" | "waiting" | "completed";
  readonly artifacts: number;
  /** `queued` includes the runs under way. A run shared with other workflows counts in each. */
  readonly runs: {
    readonly queued: number;
    readonly completed: number;
    readonly failed: number;
    readonly cancelled: number;
  };
  readonly waiting: readonly Waiting[];
  readonly usage: Usage;
}

export async function statusOf(runtime: Runtime, correlationId: string): Promise<WorkflowStatus> {
  const { backend, coordination } = runtime;
  const query = { correlationId: checkName(correlationId, "The correlationId of status()") };
  // Work moves from deliveries to runs, so read in this order none slips between the two.
  const open = await backend.deliveries(query);
  const records = await runsOfWorkflow(runtime, correlationId, open);
  // A hook that asks would otherwise wait for itself.
  if (runtime.isOpen && !runtime.components.isWorking) await coordination.matched();
  const [artifacts, drops, waiting] = await Promise.all([
    backend.count(query),
    backend.drops(query),
    waitingFor(runtime, query),
  ]);
  if (artifacts + records.length === 0) {
    throw new FlockError(
      "not_found",
      `There is no workflow ${show(correlationId)} on the board. Pass an artifact's correlationId; retention may have removed it.`,
    );
  }
  const count = (status: RunStatus) => records.filter((run) => run.status === status).length;
  const stillOpen = await backend.deliveries(query);
  const moved = stillOpen.map(({ id }) => id).join() !== open.map(({ id }) => id).join();
  const queuedNow = await backend.runs({ ...query, statuses: ["queued"] });
  const running =
    moved ||
    [...records, ...queuedNow].some((run) => run.status === "queued" && isServed(runtime, run));
  const cancelled =
    drops.some(({ reason }) => reason === "cancelled") || records.some(wasCancelled);
  return {
    correlationId,
    status: running
      ? "running"
      : count("failed") > 0
        ? "failed"
        : cancelled
          ? "cancelled"
          : waiting.length > 0
            ? "waiting"
            : "completed",
    artifacts,
    runs: {
      queued: count("queued"),
      completed: count("completed"),
      failed: count("failed"),
      cancelled: count("cancelled"),
    },
    waiting,
    usage: records
      .filter((run) => run.correlationId === correlationId)
      .reduce((sum, { usage }) => addUsage(sum, usage), { ...NO_USAGE }),
  };
}
