import { TimeoutError } from "../../board/errors.js";
import type { RunRecord } from "../../board/work.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import { setAlarm } from "../../util/alarm.js";
import type { Job } from "../queue/job.js";
import { failure, withInputs } from "../run/records.js";
import type { Runtime } from "../runtime.js";

interface Entry {
  readonly agent: string;
  run?: Job;
  cancelAlarm?: () => void;
}

/** The runs that wait for a person, with their timeouts. These keep no process alive: an answer needs one that is. */
export class Parked {
  readonly #runtime: Runtime;
  readonly #entries = new Map<string, Entry>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get size(): number {
    return this.#entries.size;
  }

  /** Follows a run's record, new or recovered, for the agents that this process leads. */
  observe(record: RunRecord): void {
    if (record.status !== "waiting") {
      if (this.size > 0) this.#remove(record.id);
    } else if (this.#runtime.coordination.leads(record.agent) && !this.#entries.has(record.id)) {
      const entry: Entry = { agent: record.agent };
      this.#entries.set(record.id, entry);
      this.#runtime.inBackground(record.agent, () => this.#load(record, entry));
    }
  }

  /** Lets go of the runs of an agent, or of all agents. In the store they go on waiting. */
  forget(agent?: string): void {
    for (const [id, entry] of this.#entries)
      if ((agent ?? entry.agent) === entry.agent) this.#remove(id);
  }

  *waiting(): Generator<Waiting> {
    for (const { run } of this.#entries.values()) {
      if (run)
        yield waitingOf(
          run.agent,
          this.#runtime.roster.declares(run) ? "human" : "stranded",
          run.inputs,
          { until: run.dueAt },
        );
    }
  }

  async #load(record: RunRecord, entry: Entry): Promise<void> {
    const [run] = await withInputs(this.#runtime.backend, [record]);
    entry.run = run;
    if (!run || record.dueAt === undefined || this.#entries.get(record.id) !== entry) return;
    const expire = () => this.#runtime.inBackground(run.agent, () => this.#expire(run, record));
    if (record.dueAt <= Date.now()) await this.#expire(run, record);
    else entry.cancelAlarm = setAlarm(record.dueAt, expire, false);
  }

  async #expire(run: Job, { attempts, startedAt, usage }: RunRecord): Promise<void> {
    const error = new TimeoutError(
      `Nobody answered the request of agent "${run.agent}" in time. flock.retry(runId) asks again.`,
    );
    const change = failure(this.#runtime, run, error, {
      attempts,
      startedAt,
      usage,
      endedAt: Date.now(),
    });
    await this.#runtime.ledger.commit({ ...change, from: "waiting" });
  }

  #remove(id: string): void {
    this.#entries.get(id)?.cancelAlarm?.();
    this.#entries.delete(id);
  }
}
