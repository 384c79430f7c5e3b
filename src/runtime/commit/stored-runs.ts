import { checkCount, checkName, checkOptions, ifGiven } from "../../board/check.js";
import type { QueuedRun, RunRecord, RunStatus } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";

/** A run as the store has it, with its inputs loaded. */
export interface StoredRun extends QueuedRun, Pick<RunRecord, "attempts" | "usage" | "dueAt"> {
  readonly record: RunRecord;
}

/** Selects dead letters or requests to people. */
export interface WorkFilter {
  agent?: string;
  correlationId?: string;
  /** At most this many, oldest first. */
  limit?: number;
}

export async function withInputs(
  backend: StoreBackend,
  records: readonly RunRecord[],
): Promise<StoredRun[]> {
  const ids = [...new Set(records.flatMap(({ inputs }) => inputs))];
  const artifacts = ids.length > 0 ? await backend.artifacts({ ids }) : [];
  const byId = new Map(artifacts.map((artifact) => [artifact.id, artifact]));
  return records.map((record) => ({
    ...record,
    record,
    inputs: record.inputs.flatMap((id) => byId.get(id) ?? []),
  }));
}

/** The unfinished runs that a filter selects. A run belongs to the workflow of each of its inputs. */
export async function selectRuns(
  backend: StoreBackend,
  status: RunStatus,
  filter: WorkFilter,
  method: string,
): Promise<StoredRun[]> {
  checkOptions(filter, ["agent", "correlationId", "limit"], method);
  const agent = ifGiven(filter.agent, (name) => checkName(name, "agent"));
  const workflow = ifGiven(filter.correlationId, (id) => checkName(id, "correlationId"));
  const limit = checkCount(filter.limit ?? Infinity, "limit", 0);
  const query = { agent, statuses: [status] };
  if (workflow === undefined) {
    const records = await backend.runs({ ...query, limit: limit === Infinity ? undefined : limit });
    return withInputs(backend, records);
  }
  const candidates = (await backend.runs({ ...query, involving: workflow })).filter(
    ({ correlationId, inputs }) => correlationId === workflow || inputs.length > 1,
  );
  return (await withInputs(backend, candidates))
    .filter((run) => [run, ...run.inputs].some(({ correlationId }) => correlationId === workflow))
    .slice(0, limit);
}
