import { NONE } from "../../board/artifact.js";
import {
  type QueuedRun,
  queuedRecord,
  type RunRecord,
  type RunStatus,
  UNFINISHED,
} from "../../board/work.js";
import type { RunQuery } from "../backend.js";
import type { ArtifactTable } from "./artifacts.js";
import { type FinishedRun, pack, unpack } from "./finished-run.js";
import { Log } from "./log.js";
import { firstPage, page } from "./page.js";
import { Table } from "./table.js";

const byId = (run: FinishedRun) => run.id;
const byInput = ({ inputs }: FinishedRun) => (inputs.length > 1 ? [...new Set(inputs)] : inputs);
const byWorkflow = (run: FinishedRun) => run.correlationId;
const byAgent = (run: FinishedRun) => run.agent;
const byOrigin = (run: FinishedRun) => ("status" in run ? run.originId : undefined) ?? NONE;

type UnfinishedRun = QueuedRun | RunRecord;

export const inputIds = ({ inputs }: FinishedRun | UnfinishedRun) =>
  inputs.map((input) => (typeof input === "string" ? input : input.id));
const workflowOf = (run: UnfinishedRun) => [run.correlationId];
const agentOf = (run: UnfinishedRun) => [run.agent];
const originOf = ({ originId }: UnfinishedRun) => (originId === undefined ? NONE : [originId]);
const calleesOf = (run: UnfinishedRun) => ("status" in run ? run.callees : undefined) ?? NONE;
const statusOf = (run: UnfinishedRun) => ("status" in run ? run.status : "queued");

/** The runs of a board in memory. */
export class RunTable {
  /** A queued run is kept as it came: most finish before anyone asks for their record. */
  readonly unfinished = new Table<UnfinishedRun>();
  readonly finished = new Log<FinishedRun>();
  #epoch: number | undefined;

  constructor(private readonly artifacts: ArtifactTable) {}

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

  select(query: RunQuery): RunRecord[] {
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

    const unfinished = firstPage(this.#unfinished(query), query, (run) =>
      selects(run, statusOf(run)),
    ).map((run) => ("status" in run ? run : queuedRecord(run)));
    return (newestFirst ? unfinished.concat(finished) : finished.concat(unfinished)).slice(
      0,
      limit,
    );
  }

  /** A run's own workflow, and those of its inputs, which stay on the board until it has finished. */
  readonly #workflowsOf = ({ correlationId, inputs }: UnfinishedRun) => [
    correlationId,
    ...inputs.map((input) => {
      const artifact = typeof input === "string" ? this.artifacts.get(input) : input;
      return artifact?.correlationId ?? correlationId;
    }),
  ];

  #unfinished(query: RunQuery): Iterable<UnfinishedRun> {
    const { id, artifactId, originId, correlationId, involving, callee, agent } = query;
    const { unfinished } = this;
    if (id !== undefined) return [unfinished.get(id) ?? []].flat();
    if (artifactId !== undefined) return unfinished.find(inputIds, artifactId);
    if (originId !== undefined) return unfinished.find(originOf, originId);
    if (correlationId !== undefined) return unfinished.find(workflowOf, correlationId);
    if (involving !== undefined) return unfinished.find(this.#workflowsOf, involving);
    // Ids sort by the time at which their runs were queued.
    if (callee !== undefined)
      return [...unfinished.find(calleesOf, callee)].sort((a, b) => (a.id < b.id ? -1 : 1));
    return agent === undefined ? unfinished.all() : unfinished.find(agentOf, agent);
  }

  #finished({ id, artifactId, originId, correlationId, agent }: RunQuery): readonly FinishedRun[] {
    const { finished } = this;
    if (id !== undefined) return finished.find(byId, id);
    if (artifactId !== undefined) return finished.find(byInput, artifactId);
    if (originId !== undefined) return finished.find(byOrigin, originId);
    if (correlationId !== undefined) return finished.find(byWorkflow, correlationId);
    return agent === undefined ? finished.rows : finished.find(byAgent, agent);
  }
}
