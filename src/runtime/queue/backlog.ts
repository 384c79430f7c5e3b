import type { AgentDefinition } from "../../agent/definition.js";
import { setAlarm } from "../../util/alarm.js";
import { Fifo } from "../../util/fifo.js";
import { queueKeyOf } from "./concurrency-key.js";
import type { Job } from "./job.js";
import { TurnOrder } from "./turn-order.js";

export type ConcurrencyLimits = ReadonlyMap<string, AgentDefinition>;

/** The jobs of an agent with `maxConcurrency`, or those of one of its keys. */
interface Lane {
  readonly name: string;
  /** How many jobs count against the limit: ready, running, or keeping their place until a retry. */
  admitted: number;
  readonly queued: Fifo<Job>;
}

/** The jobs that are not running, in the order in which they should start. */
export class Backlog {
  size = 0;
  /** How many of them may start now. */
  ready = 0;
  /** Jobs that may start: those of workflows under way, and those that begin a workflow. */
  readonly #continuing = new Fifo<Job>();
  readonly #fresh = new Fifo<Job>();
  readonly #lanes = new Map<string, Lane>();
  /** The lane of each admitted job, by the job's id. */
  readonly #places = new Map<string, Lane>();
  readonly #turns = new TurnOrder();
  readonly #delayed = new Map<Job, () => void>();

  constructor(
    private readonly agents: ConcurrencyLimits,
    private readonly onReady: () => void,
  ) {}

  add(job: Job): void {
    this.size++;
    if (job.dueAt === undefined) this.#admit(job);
    else this.#delay(job, job.dueAt);
  }

  #delay(job: Job, dueAt: number): void {
    // A limit of one promises order of arrival, so nothing may overtake a run that waits for its retry.
    const hasTurn = this.#hasTurn(job);
    if (hasTurn && this.#limitOf(job.agent) === 1) this.#enter(job, 1);
    else this.#leaveLane(job);
    const due = () => {
      this.#delayed.delete(job);
      this.#admit(job);
    };
    this.#delayed.set(job, setAlarm(dueAt, due));
  }

  /** Started workflows go before new ones, so that first results come early. */
  take(): Job | undefined {
    const job = this.#continuing.shift() ?? this.#fresh.shift();
    if (!job) return undefined;
    this.size--;
    this.ready--;
    return job;
  }

  /** Gives up a job's place in its lane, and its turn in its conversation. */
  release(job: Job): void {
    this.#leaveLane(job);
    const next = this.#turns.isInUse && this.#turns.release(job);
    if (next) this.#admit(next);
  }

  #leaveLane(job: Job): void {
    const lane = this.#places.size > 0 ? this.#places.get(job.id) : undefined;
    if (!lane) return;
    this.#places.delete(job.id);
    lane.admitted--;
    while (lane.queued.size > 0 && lane.admitted < this.#limitOf(job.agent)) {
      const next = lane.queued.shift() as Job;
      this.#places.set(next.id, lane);
      lane.admitted++;
      this.#continuing.push(next);
      this.ready++;
      this.onReady();
    }
    if (lane.admitted === 0) this.#lanes.delete(lane.name);
  }

  /** Takes out the jobs that `test` selects, and returns them. */
  extract(test: (job: Job) => boolean): Job[] {
    const queues = [
      ...this.#turns.queues(),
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
    this.ready = this.#continuing.size + this.#fresh.size;
    for (const job of jobs) this.release(job);
    return jobs;
  }

  #admit(job: Job): void {
    if (!this.#hasTurn(job)) {
      this.#turns.hold(job);
      return;
    }
    const limit = this.#limitOf(job.agent);
    const fullLane = limit === Infinity ? undefined : this.#enter(job, limit);
    if (fullLane) {
      fullLane.queued.push(job);
      return;
    }
    const startsWorkflow =
      job.inputs.length === 1 && job.inputs[0]?.parents.length === 0 && !job.attempts;
    (startsWorkflow ? this.#fresh : this.#continuing).push(job);
    this.ready++;
    this.onReady();
  }

  #hasTurn(job: Job): boolean {
    return !this.agents.get(job.agent)?.conversation || this.#turns.claim(job);
  }

  #limitOf(agent: string): number {
    return this.agents.get(agent)?.maxConcurrency ?? Infinity;
  }

  /** Gives the job a place in its lane, unless it has one. Returns the lane if none is free. */
  #enter(job: Job, limit: number): Lane | undefined {
    if (this.#places.has(job.id)) return undefined;
    const agent = this.agents.get(job.agent);
    const name = agent?.concurrencyBy ? `${job.agent}\0${queueKeyOf(agent, job)}` : job.agent;
    const lane = this.#lanes.get(name) ?? { name, admitted: 0, queued: new Fifo() };
    this.#lanes.set(name, lane);
    if (lane.admitted >= limit) return lane;
    lane.admitted++;
    this.#places.set(job.id, lane);
    return undefined;
  }
}
