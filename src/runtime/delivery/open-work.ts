import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery, QueuedRun, RunStatus } from "../../board/work.js";
import { UNFINISHED } from "../../board/work.js";
import type { StoreBackend, WorkQuery } from "../../store/backend.js";
import { withInputs } from "../commit/stored-runs.js";

/** A delivery, or a run that is queued, waits for a person or is a dead letter. */
export interface OpenWork extends Pick<QueuedRun, "id" | "agent" | "subscription" | "inputs"> {
  /** `undefined` for a delivery. */
  readonly trigger: QueuedRun["trigger"] | undefined;
  /** `undefined` for a delivery. */
  readonly status: RunStatus | undefined;
}

export function workOfDelivery({ id, agent, subscription, artifact }: Delivery): OpenWork {
  return { id, agent, subscription, inputs: [artifact], trigger: undefined, status: undefined };
}

export function workOfRun(
  { id, agent, subscription, trigger }: Omit<QueuedRun, "inputs">,
  inputs: readonly StoredArtifact[] = NONE,
  status: RunStatus = "queued",
): OpenWork {
  return { id, agent, subscription, inputs, trigger, status };
}

/** Reads open work from the store. Work moves from deliveries to runs, so reading in this order misses the least. */
export async function readOpenWork(backend: StoreBackend, query: WorkQuery): Promise<OpenWork[]> {
  const deliveries = await backend.deliveries(query);
  const runs = await withInputs(backend, await backend.runs({ ...query, statuses: UNFINISHED }));
  return [
    ...deliveries.map(workOfDelivery),
    ...runs.map(({ record, inputs }) => workOfRun(record, inputs, record.status)),
  ];
}
