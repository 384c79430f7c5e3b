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
  /**
   * By workflow: its jobs, each with the queue that it stands in, or none if it is delayed. Kept from
   * the first cancellation until the backlog is empty, so that other flocks do not pay for it.
   */
  #byWorkflow: Map<string, Map<Job, Fifo<Job> | undefined>> | undefined;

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
    this.#index(job, undefined);
  }

  /** Started workflows go before new ones, so that first results come early. */
  take(): Job | undefined {
    const job = this.#continuing.shift() ?? this.#fresh.shift();
    if (!job) return undefined;
    this.size--;
    this.ready--;
    if (this.#byWorkflow) this.#unindex(job);
    return job;
  }

  /** Gives up a job's place in its lane, and its turn in its conversation. */
  release(job: Job): void {
    if (this.#places.size > 0) this.#leaveLane(job);
    const next = this.#turns.isInUse && this.#turns.release(job);
    if (next) this.#admit(next);
  }

  #leaveLane(job: Job): void {
    const lane = this.#places.get(job.id);
    if (!lane) return;
    this.#places.delete(job.id);
    lane.admitted--;
    while (lane.queued.size > 0 && lane.admitted < this.#limitOf(job.agent)) {
      const next = lane.queued.shift() as Job;
      this.#places.set(next.id, lane);
      lane.admitted++;
      this.#push(next, this.#continuing);
      this.ready++;
      this.onReady();
    }
    if (lane.admitted === 0) this.#lanes.delete(lane.name);
  }

  /** Takes out the jobs that `test` selects, and returns them. */
  extract(test: (job: Job) => boolean): Job[] {
    const jobs = this.#queues().flatMap((queue) => queue.extract(test));
    return this.#forget(jobs.concat([...this.#delayed.keys()].filter(test)));
  }

  /** Like `extract`, among the jobs of one workflow. Its cost does not grow with the others. */
  extractOf(correlationId: string, test: (job: Job) => boolean): Job[] {
    if (!this.#byWorkflow) {
      this.#byWorkflow = new Map();
      for (const queue of this.#queues())
        for (const job of queue.toArray()) this.#index(job, queue);
      for (const job of this.#delayed.keys()) this.#index(job, undefined);
    }
    const found = [...(this.#byWorkflow.get(correlationId) ?? [])].filter(([job]) => test(job));
    for (const [job, queue] of found) queue?.delete(job);
    return this.#forget(found.map(([job]) => job));
  }

  /** For jobs that have left their queues. */
  #forget(jobs: Job[]): Job[] {
    this.size -= jobs.length;
    this.ready = this.#continuing.size + this.#fresh.size;
    for (const job of jobs) {
      this.#delayed.get(job)?.();
      this.#delayed.delete(job);
      this.#unindex(job);
    }
    for (const job of jobs) this.release(job);
    return jobs;
  }

  #queues(): Fifo<Job>[] {
    const lanes = [...this.#lanes.values()].map(({ queued }) => queued);
    return [...this.#turns.queues(), ...lanes, this.#continuing, this.#fresh];
  }

  #push(job: Job, queue: Fifo<Job>): void {
    queue.push(job);
    if (this.#byWorkflow) this.#index(job, queue);
  }

  #index(job: Job, queue: Fifo<Job> | undefined): void {
    const index = this.#byWorkflow;
    index?.set(job.correlationId, (index.get(job.correlationId) ?? new Map()).set(job, queue));
  }

  #unindex(job: Job): void {
    const jobs = this.#byWorkflow?.get(job.correlationId);
    if (jobs?.delete(job) && jobs.size === 0) this.#byWorkflow?.delete(job.correlationId);
    if (this.size === 0) this.#byWorkflow = undefined;
  }

  #admit(job: Job): void {
    const agent = this.agents.get(job.agent);
    const isLimited = agent && (agent.conversation || agent.maxConcurrency !== Infinity);
    const waitsIn = isLimited ? this.#queueToWaitIn(job) : undefined;
    const startsWorkflow =
      job.inputs.length === 1 && job.inputs[0]?.parents.length === 0 && !job.attempts;
    this.#push(job, waitsIn ?? (startsWorkflow ? this.#fresh : this.#continuing));
    if (waitsIn) return;
    this.ready++;
    this.onReady();
  }

  /** Where a job stands until it has its turn in its conversation and a place in its lane, if it lacks one. */
  #queueToWaitIn(job: Job): Fifo<Job> | undefined {
    if (!this.#hasTurn(job)) return this.#turns.queueFor(job);
    const limit = this.#limitOf(job.agent);
    return limit === Infinity ? undefined : this.#enter(job, limit)?.queued;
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
