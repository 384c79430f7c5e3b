import {
  type QueuedRun,
  queuedRecord,
  type RunRecord,
  type RunStatus,
  UNFINISHED,
} from "../../board/work.js";
import type { RunQuery } from "../backend.js";
import { Log } from "./log.js";
import { page } from "./page.js";

const byId = (run: RunRecord) => run.id;
const byInput = ({ inputs }: RunRecord) => (inputs.length > 1 ? [...new Set(inputs)] : inputs);
const byWorkflow = (run: RunRecord) => run.correlationId;

const toRecord = (run: QueuedRun | RunRecord) => ("status" in run ? run : queuedRecord(run));

/** The runs of a board in memory. */
export class RunTable {
  /** A queued run is kept as it came: most finish before anyone asks for their record. */
  readonly unfinished = new Map<string, QueuedRun | RunRecord>();
  readonly finished = new Log<RunRecord>();

  unfinishedStatus(id: string): RunStatus | undefined {
    const run = this.unfinished.get(id);
    return run && ("status" in run ? run.status : "queued");
  }

  put(run: RunRecord): void {
    if (UNFINISHED.includes(run.status)) {
      this.unfinished.set(run.id, run);
    } else {
      this.unfinished.delete(run.id);
      this.finished.rows.push(run);
    }
  }

  select(query: RunQuery): RunRecord[] {
    const { id, agent, correlationId, artifactId, statuses } = query;
    const wantsFinished = statuses?.some((status) => !UNFINISHED.includes(status)) ?? true;
    const open = (
      id === undefined ? [...this.unfinished.values()] : [this.unfinished.get(id) ?? []].flat()
    ).filter(
      (run) =>
        (agent ?? run.agent) === run.agent &&
        (correlationId ?? run.correlationId) === run.correlationId,
    );
    return page(
      (wantsFinished ? this.#finished(query) : []).concat(open.map(toRecord)),
      query,
      (run) =>
        (statuses?.includes(run.status) ?? true) &&
        (agent ?? run.agent) === run.agent &&
        (correlationId ?? run.correlationId) === run.correlationId &&
        (artifactId === undefined || run.inputs.includes(artifactId)),
    );
  }

  #finished({ id, artifactId, correlationId }: RunQuery): readonly RunRecord[] {
    if (id !== undefined) return this.finished.find(byId, id);
    if (artifactId !== undefined) return this.finished.find(byInput, artifactId);
    return correlationId === undefined
      ? this.finished.rows
      : this.finished.find(byWorkflow, correlationId);
  }
}
