import {
  type QueuedRun,
  queuedRecord,
  type RunRecord,
  type RunStatus,
  UNFINISHED,
} from "../../board/work.js";
import type { RunQuery } from "../backend.js";
import { type FinishedRun, pack, unpack } from "./finished-run.js";
import { Log } from "./log.js";
import { page } from "./page.js";
import { Table } from "./table.js";

const byId = (run: FinishedRun) => run.id;
const byInput = ({ inputs }: FinishedRun) => (inputs.length > 1 ? [...new Set(inputs)] : inputs);
const byWorkflow = (run: FinishedRun) => run.correlationId;

type UnfinishedRun = QueuedRun | RunRecord;

export const inputIds = ({ inputs }: FinishedRun | UnfinishedRun) =>
  inputs.map((input) => (typeof input === "string" ? input : input.id));
const workflowOf = (run: UnfinishedRun) => [run.correlationId];
const agentOf = (run: UnfinishedRun) => [run.agent];
const statusOf = (run: UnfinishedRun) => ("status" in run ? run.status : "queued");

/** The runs of a board in memory. */
export class RunTable {
  /** A queued run is kept as it came: most finish before anyone asks for their record. */
  readonly unfinished = new Table<UnfinishedRun>();
  readonly finished = new Log<FinishedRun>();
  #epoch: number | undefined;

  unfinishedStatus(id: string): RunStatus | undefined {
    const run = this.unfinished.get(id);
    return run && statusOf(run);
  }

  put(run: RunRecord): void {
    if (run.status !== "completed" && UNFINISHED.includes(run.status)) {
      this.unfinished.put(run);
      return;
    }
    this.#epoch ??= run.startedAt;
    this.unfinished.delete(run.id);
    this.finished.rows.push(pack(run, this.#epoch ?? 0));
  }

  recordOf(run: FinishedRun): RunRecord {
    return unpack(run, this.#epoch ?? 0);
  }

  /** `artifactsOf` gives the artifacts of a workflow, for `query.involving`. */
  select(
    query: RunQuery,
    artifactsOf?: (correlationId: string) => readonly { id: string }[],
  ): RunRecord[] {
    const { agent, correlationId, artifactId, statuses, newestFirst, limit = Infinity } = query;
    const selects = (run: FinishedRun | UnfinishedRun, status: RunStatus) =>
      (statuses?.includes(status) ?? true) &&
      (agent ?? run.agent) === run.agent &&
      (correlationId ?? run.correlationId) === run.correlationId &&
      (artifactId === undefined || inputIds(run).includes(artifactId));

    const wantsFinished = statuses?.some((status) => !UNFINISHED.includes(status)) ?? true;
    const finished = page(wantsFinished ? this.#finished(query) : [], query, (run) =>
      selects(run, "status" in run ? run.status : "completed"),
    ).map((run) => this.recordOf(run));

    const candidates =
      query.involving !== undefined && query.id === undefined && artifactsOf
        ? this.#involving(query.involving, artifactsOf(query.involving))
        : this.#unfinished(query);
    const unfinished = page(candidates, query, (run) => selects(run, statusOf(run))).map((run) =>
      "status" in run ? run : queuedRecord(run),
    );
    return (newestFirst ? unfinished.concat(finished) : finished.concat(unfinished)).slice(
      0,
      limit,
    );
  }

  #involving(correlationId: string, artifacts: readonly { id: string }[]): UnfinishedRun[] {
    const shared = artifacts.flatMap(({ id }) => this.unfinished.find(inputIds, id));
    const runs = new Set([...this.unfinished.find(workflowOf, correlationId), ...shared]);
    // Ids sort by the time at which their runs were queued.
    return [...runs].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  #unfinished({ id, artifactId, correlationId, agent }: RunQuery): readonly UnfinishedRun[] {
    if (id !== undefined) return [this.unfinished.get(id) ?? []].flat();
    if (artifactId !== undefined) return this.unfinished.find(inputIds, artifactId);
    if (correlationId !== undefined) return this.unfinished.find(workflowOf, correlationId);
    return agent === undefined ? this.unfinished.all() : this.unfinished.find(agentOf, agent);
  }

  #finished({ id, artifactId, correlationId }: RunQuery): readonly FinishedRun[] {
    if (id !== undefined) return this.finished.find(byId, id);
    if (artifactId !== undefined) return this.finished.find(byInput, artifactId);
    return correlationId === undefined
      ? this.finished.rows
      : this.finished.find(byWorkflow, correlationId);
  }
}
