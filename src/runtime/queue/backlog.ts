import { setAlarm } from "../../util/alarm.js";
import { Fifo } from "../../util/fifo.js";
import type { Job } from "./job.js";

/** The jobs of an agent with `maxConcurrency`. */
interface Lane {
  /** Jobs let through: ready, running, or keeping their place during a backoff. */
  readonly admitted: Set<string>;
  readonly queued: Fifo<Job>;
}

/** The jobs that are not running, in the order they should. */
export class Backlog {
  /** How many jobs it holds. */
  size = 0;
  readonly #continuing = new Fifo<Job>();
  readonly #fresh = new Fifo<Job>();
  readonly #lanes = new Map<string, Lane>();
  readonly #delayed = new Map<Job, () => void>();
  readonly #limitOf: (agent: string) => number;
  readonly #onReady: () => void;

  constructor(limitOf: (agent: string) => number, onReady: () => void) {
    this.#limitOf = limitOf;
    this.#onReady = onReady;
  }

  get ready(): number {
    return this.#continuing.size + this.#fresh.size;
  }

  add(job: Job): void {
    this.size++;
    if (job.dueAt === undefined) this.#admit(job);
    else this.#delay(job, job.dueAt);
  }

  #delay(job: Job, dueAt: number): void {
    // One at a time means in order: nothing overtakes a run that waits for its retry.
    if (this.#limitOf(job.agent) === 1) this.#enter(job, 1);
    else this.release(job);
    const due = () => {
      this.#delayed.delete(job);
      this.#admit(job);
    };
    this.#delayed.set(job, setAlarm(dueAt, due));
  }

  /** Started workflows go before new ones, so that first results come early. */
  take(): Job | undefined {
    const job = this.#continuing.shift() ?? this.#fresh.shift();
    if (job) this.size--;
    return job;
  }

  /** Gives up a job's place in its agent's lane. */
  release(job: Job): void {
    const lane = this.#lanes.get(job.agent);
    if (!lane?.admitted.delete(job.id)) return;
    while (lane.queued.size > 0 && lane.admitted.size < this.#limitOf(job.agent)) {
      const next = lane.queued.shift() as Job;
      lane.admitted.add(next.id);
      this.#continuing.push(next);
      this.#onReady();
    }
    if (lane.admitted.size === 0) this.#lanes.delete(job.agent);
  }

  /** Takes out the jobs that `test` selects, and returns them. */
  extract(test: (job: Job) => boolean): Job[] {
    const queues = [
      ...[...this.#lanes.values()].map(({ queued }) => queued),
      this.#continuing,
      this.#fresh,
    ];
    const jobs = queues.flatMap((queue) => queue.extract(test));
    for (const [job, cancelAlarm] of this.#delayed) {
      if (!test(job)) continue;
      cancelAlarm();
      this.#delayed.delete(job);
      jobs.push(job);
    }
    this.size -= jobs.length;
    for (const job of jobs) this.release(job);
    return jobs;
  }

  #admit(job: Job): void {
    const limit = this.#limitOf(job.agent);
    if (limit !== Infinity && !this.#enter(job, limit)) {
      this.#lanes.get(job.agent)?.queued.push(job);
      return;
    }
    const startsWorkflow =
      job.inputs.length === 1 && job.inputs[0]?.parents.length === 0 && !job.attempts;
    (startsWorkflow ? this.#fresh : this.#continuing).push(job);
    this.#onReady();
  }

  /** Whether the job has a place in its lane, taking one if it is free. */
  #enter({ agent, id }: Job, limit: number): boolean {
    const lane = this.#lanes.get(agent) ?? { admitted: new Set(), queued: new Fifo() };
    this.#lanes.set(agent, lane);
    if (lane.admitted.size < limit) lane.admitted.add(id);
    return lane.admitted.has(id);
  }
}
