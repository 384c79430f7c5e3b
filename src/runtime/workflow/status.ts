import { isDirect } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { checkName } from "../../board/check.js";
import { FlockError, showId } from "../../board/errors.js";
import { addUsage, NO_USAGE, type Usage } from "../../board/usage.js";
import type { Delivery, RunRecord, RunStatus } from "../../board/work.js";
import type { Waiting } from "../../match/waiting.js";
import type { StoreBackend } from "../../store/backend.js";
import { wasCancelled } from "../commit/records.js";
import type { Waits } from "../delivery/waits.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";

/**
 * Where a workflow stands, by the board.
 *
 * A run on inputs from several workflows counts in the status and the dead letters of each. Its
 * outputs and usage belong to the workflow of the input that came last.
 */
export interface WorkflowStatus {
  readonly correlationId: string;
  /**
   * The first of these that applies:
   *
   * - `"running"`: a run is queued, under way or waiting for its retry.
   * - `"failed"`: the workflow has a dead letter.
   * - `"cancelled"`: some of it was cancelled.
   * - `"waiting"`: a gate, join, gather, batch, embargo, component or person holds some of it.
   * - `"completed"`: none of these.
   */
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

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  readonly waits: Waits;
  readonly flockHooks: { readonly isWorking: boolean };
  /** Resolves when the deliveries opened so far have been through their matchers. */
  waitForMatching(): Promise<void>;
}

/** Reads from the board where a workflow stands. */
export class StatusReader {
  constructor(private readonly parts: Parts) {}

  async statusOf(correlationId: string): Promise<WorkflowStatus> {
    const { backend, lifecycle, waits, flockHooks, waitForMatching } = this.parts;
    const query = { correlationId: checkName(correlationId, "The correlationId of status()") };
    // Work moves from deliveries to runs, so reading in this order misses none.
    const open = await backend.deliveries(query);
    const records = await this.#runsOf(correlationId, open);
    // A hook that asks would otherwise wait for itself.
    if (lifecycle.state !== "opening" && !flockHooks.isWorking) await waitForMatching();
    const [artifacts, drops, waiting] = await Promise.all([
      backend.count(query),
      backend.drops(query),
      waits.of(query),
    ]);
    if (artifacts + records.length === 0) {
      throw new FlockError(
        "not_found",
        `There is no workflow ${showId(correlationId)} on the board. Pass an artifact's correlationId; retention may have removed it.`,
      );
    }
    const count = (status: RunStatus) => records.filter((run) => run.status === status).length;
    const stillOpen = await backend.deliveries(query);
    const moved = stillOpen.map(({ id }) => id).join() !== open.map(({ id }) => id).join();
    const queuedNow = await backend.runs({ ...query, statuses: ["queued"] });
    const running =
      moved ||
      [...records, ...queuedNow].some((run) => run.status === "queued" && waits.isServed(run));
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

  /**
   * A workflow's runs, and the gate, join and batch runs that took one of its artifacts but belong
   * to the workflow of a later input. `open` are its open deliveries, which no run has taken.
   */
  async #runsOf(correlationId: string, open: readonly Delivery[]): Promise<RunRecord[]> {
    const { backend, registry } = this.parts;
    const runs = new Map<string, RunRecord>();
    const known = new Set(open.map(({ agent, artifact }) => `${agent}\0${artifact.id}`));
    const remember = (found: RunRecord[]) => {
      for (const run of found.filter(({ id }) => !runs.has(id))) {
        runs.set(run.id, run);
        for (const input of run.inputs) known.add(`${run.agent}\0${input}`);
      }
    };
    remember(await backend.runs({ correlationId }));

    const collectorsOf = (type: string) =>
      registry.graph
        .consumersOf(type)
        .filter(({ subscriptions }) =>
          subscriptions.some((each) => !isDirect(each) && each.typeByName.has(type)),
        );
    const types = [...registry.types.keys()].filter((type) => collectorsOf(type).length > 0);
    for (const { id, type } of types.length > 0
      ? await backend.artifacts({ correlationId, types })
      : []) {
      if (collectorsOf(type).some(({ name }) => !known.has(`${name}\0${id}`)))
        remember(await backend.runs({ artifactId: id }));
    }
    return [...runs.values()];
  }
}
