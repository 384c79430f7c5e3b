import { checkCount, checkName, checkOneOf, checkOptions, ifGiven } from "../../board/check.js";
import { NO_USAGE, type Usage } from "../../board/usage.js";
import type { RunRecord, StoredError } from "../../board/work.js";
import type { RunQuery, StoreBackend } from "../../store/backend.js";
import type { WorkFilter } from "../commit/stored-runs.js";

const STATUSES = [
  "queued",
  "running",
  "waiting",
  "completed",
  "failed",
  "cancelled",
  "dismissed",
] as const;

/** One run, as `flock.runs()` lists it. */
export interface RunSummary {
  readonly runId: string;
  readonly agent: string;
  readonly correlationId: string;
  /** `"queued"` includes the wait for a retry, and `"waiting"` is for a person. `"failed"` is a dead letter, and `"dismissed"` a former one. */
  readonly status: (typeof STATUSES)[number];
  readonly inputIds: readonly string[];
  readonly outputIds: readonly string[];
  /** How many attempts have ended. */
  readonly attempts: number;
  /** The start and end of the last attempt that has ended. */
  readonly startedAt: Date | undefined;
  readonly endedAt: Date | undefined;
  /** Why the run, or its last attempt, failed or was cancelled. */
  readonly error: StoredError | undefined;
  readonly usage: Usage;
}

/** Selects runs. On SQLite and Postgres, `agent` alone searches all runs on the board. */
export interface RunFilter extends WorkFilter {
  status?: RunSummary["status"] | readonly RunSummary["status"][];
}

interface Parts {
  readonly backend: StoreBackend;
  /** The ids of the runs that any process is executing. */
  runningIds(): Promise<readonly string[]>;
}

/** Lists the runs on the board. */
export class RunList {
  constructor(private readonly parts: Parts) {}

  async list(filter: RunFilter): Promise<RunSummary[]> {
    checkOptions(filter, ["status", "agent", "correlationId", "limit"], "runs()");
    const wanted = [filter.status ?? STATUSES]
      .flat()
      .map((each) => checkOneOf(each, STATUSES, "status"));
    const limit = checkCount(filter.limit ?? Infinity, "limit", 0);
    const query: RunQuery = {
      agent: ifGiven(filter.agent, (name) => checkName(name, "agent")),
      correlationId: ifGiven(filter.correlationId, (id) => checkName(id, "correlationId")),
    };
    const { backend, runningIds } = this.parts;
    const mayRun = wanted.includes("queued") || wanted.includes("running");
    const running = new Set(mayRun ? await runningIds() : []);

    // The store has a running run as queued. Those that are not wanted must not use up the limit.
    const statuses = wanted.filter((status) => status !== "running");
    const most = limit === Infinity ? undefined : limit + running.size;
    const reads = statuses.length > 0 ? [backend.runs({ ...query, statuses, limit: most })] : [];
    if (wanted.includes("running") && !wanted.includes("queued"))
      for (const id of running) reads.push(backend.runs({ ...query, id, statuses: ["queued"] }));
    return (await Promise.all(reads))
      .flat()
      .map((record) => summaryOf(record, running.has(record.id)))
      .filter(({ status }) => wanted.includes(status))
      .slice(0, limit);
  }
}

function summaryOf(record: RunRecord, isRunning: boolean): RunSummary {
  const toDate = (time: number) => new Date(time);
  return {
    runId: record.id,
    agent: record.agent,
    correlationId: record.correlationId,
    status: isRunning && record.status === "queued" ? "running" : record.status,
    inputIds: [...record.inputs],
    outputIds: [...record.outputs],
    attempts: record.attempts,
    startedAt: ifGiven(record.startedAt, toDate),
    endedAt: ifGiven(record.endedAt, toDate),
    error: record.error && { ...record.error },
    usage: { ...(record.usage ?? NO_USAGE) },
  };
}
