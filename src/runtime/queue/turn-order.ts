import { Fifo } from "../../util/fifo.js";
import type { Job } from "./job.js";

interface Thread {
  /** The id of the job whose turn it is. */
  current: string;
  readonly later: Fifo<Job>;
}

/** Lets the jobs of an agent with `.conversation()` through one at a time for each workflow, in order. */
export class TurnOrder {
  readonly #threads = new Map<string, Thread>();

  get isInUse(): boolean {
    return this.#threads.size > 0;
  }

  /** Whether it is the job's turn. It is, if no other job has it. */
  claim(job: Job): boolean {
    const thread = this.#threads.get(keyOf(job)) ?? { current: job.id, later: new Fifo() };
    this.#threads.set(keyOf(job), thread);
    return thread.current === job.id;
  }

  /** The queue for a job that `claim` has refused. `release` returns it from there. */
  queueFor(job: Job): Fifo<Job> {
    return (this.#threads.get(keyOf(job)) as Thread).later;
  }

  /** Ends the job's turn, and returns the job that has the next. */
  release(job: Job): Job | undefined {
    const thread = this.#threads.get(keyOf(job));
    if (thread?.current !== job.id) return undefined;
    const next = thread.later.shift();
    if (next) thread.current = next.id;
    else this.#threads.delete(keyOf(job));
    return next;
  }

  queues(): Fifo<Job>[] {
    return [...this.#threads.values()].map(({ later }) => later);
  }
}

const keyOf = ({ agent, correlationId }: Job) => `${agent}\0${correlationId}`;
