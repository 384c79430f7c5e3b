import type { AgentRegistry } from "../../agent/registry.js";
import { TimeoutError } from "../../board/errors.js";
import type { RunRecord } from "../../board/work.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import type { StoreBackend } from "../../store/backend.js";
import { setAlarm } from "../../util/alarm.js";
import type { Committer } from "../commit/committer.js";
import { type FailureParts, failureChange } from "../commit/failure.js";
import { type StoredRun, withInputs } from "../commit/stored-runs.js";
import type { Activity } from "../lifecycle/activity.js";

interface Entry {
  readonly agent: string;
  run?: StoredRun;
  cancelAlarm?: () => void;
}

interface Parts extends FailureParts {
  readonly registry: AgentRegistry;
  readonly backend: StoreBackend;
  readonly committer: Committer;
  readonly activity: Activity;
  leads(agent: string): boolean;
}

/** The runs that wait for a person, with their timeouts. A timeout does not keep the process alive. */
export class ParkedRuns {
  readonly #entries = new Map<string, Entry>();

  constructor(private readonly parts: Parts) {}

  get size(): number {
    return this.#entries.size;
  }

  /** Follows a run's record, new or recovered, for the agents that this process leads. */
  onRunChanged(record: RunRecord): void {
    if (record.status !== "waiting") {
      if (this.size > 0) this.#remove(record.id);
    } else if (this.parts.leads(record.agent) && !this.#entries.has(record.id)) {
      const entry: Entry = { agent: record.agent };
      this.#entries.set(record.id, entry);
      this.parts.activity.inBackground(record.agent, () => this.#load(record, entry));
    }
  }

  /** Forgets the runs of an agent, or of all agents. In the store they go on waiting. */
  forget(agent?: string): void {
    for (const [id, entry] of this.#entries)
      if ((agent ?? entry.agent) === entry.agent) this.#remove(id);
  }

  *waiting(): Generator<Waiting> {
    for (const { run } of this.#entries.values()) {
      if (run)
        yield waitingOf(
          run.agent,
          this.parts.registry.declares(run) ? "human" : "stranded",
          run.inputs,
          { until: run.dueAt },
        );
    }
  }

  async #load(record: RunRecord, entry: Entry): Promise<void> {
    const [run] = await withInputs(this.parts.backend, [record]);
    entry.run = run;
    if (!run || record.dueAt === undefined || this.#entries.get(record.id) !== entry) return;
    const expire = () =>
      this.parts.activity.inBackground(run.agent, () => this.#expire(run, record));
    if (record.dueAt <= Date.now()) await this.#expire(run, record);
    else entry.cancelAlarm = setAlarm(record.dueAt, expire, false);
  }

  async #expire(run: StoredRun, { attempts, startedAt, usage }: RunRecord): Promise<void> {
    const error = new TimeoutError(
      `Nobody answered the request of agent "${run.agent}" in time. flock.retry(runId) asks again.`,
    );
    const change = failureChange(this.parts, run, error, {
      attempts,
      startedAt,
      usage,
      endedAt: Date.now(),
    });
    await this.parts.committer.commit({ ...change, from: "waiting" });
  }

  #remove(id: string): void {
    this.#entries.get(id)?.cancelAlarm?.();
    this.#entries.delete(id);
  }
}
