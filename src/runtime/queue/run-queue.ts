import PQueue from "p-queue";
import { newScope } from "../../util/async-scope.js";
import { TimeSlice } from "../../util/time-slice.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import { Backlog, type ConcurrencyLimits } from "./backlog.js";
import type { Execution, Job } from "./job.js";
import { RoomWaiters } from "./room-waiters.js";

// Taken now, before a test can fake them.
const { nextTick } = process;
const { queueMicrotask } = globalThis;

interface Parts {
  readonly concurrency: number;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  hasActiveAttempts(): boolean;
  readonly agents: ConcurrencyLimits;
  /** Called by each worker before its first job. */
  onWorkerStart(): void;
  execute(job: Job): Execution;
}

/**
 * Runs jobs, at most `concurrency` at once. Each p-queue task is a worker that takes jobs from the
 * backlog until none is ready, so the cost of a task is shared by many runs.
 */
export class RunQueue {
  /** How many jobs are being executed, for `stats()`. */
  running = 0;
  /** Whether `stop` left runs unfinished. */
  leftWork = false;
  readonly #workers: PQueue;
  readonly #backlog: Backlog;
  readonly #roomWaiters = new RoomWaiters();
  /** A worker serves many callers, so it must not inherit the async context of the one that woke it. */
  readonly #scope = newScope();
  /** Publishers have a slice of their own, so that neither they nor the runs starve the other. */
  readonly #slice = new TimeSlice();
  /** Workers that wait for the next turn of the event loop. */
  #yielding = 0;
  #waking = false;

  constructor(private readonly parts: Parts) {
    this.#workers = new PQueue({ concurrency: parts.concurrency });
    this.#backlog = new Backlog(parts.agents, () => this.wake());
  }

  get queued(): number {
    return this.#backlog.size;
  }

  push(job: Job): void {
    const { lifecycle, activity } = this.parts;
    if (!lifecycle.mayStartRuns && lifecycle.isStopped) {
      job.releaseClaim?.();
      return;
    }
    activity.begin();
    this.#backlog.add(job);
  }

  /** Forgets the queued jobs that `test` selects, of one workflow or of all. In the store they stay as they are. */
  remove(test: (job: Job) => boolean, correlationId?: string): void {
    const backlog = this.#backlog;
    const jobs =
      correlationId === undefined ? backlog.extract(test) : backlog.extractOf(correlationId, test);
    for (const job of jobs) this.#end(job);
    this.#roomWaiters.notify(this.queued);
  }

  /** Starts no more runs, and forgets those that are queued. */
  stop(): void {
    this.leftWork ||= this.queued > 0 || this.parts.hasActiveAttempts();
    this.parts.lifecycle.markStopped();
    this.remove(() => true);
  }

  /** A promise to wait for while `limit` or more jobs are queued. */
  waitForRoom(limit: number): Promise<void> | undefined {
    return this.#roomWaiters.wait(this.queued, limit);
  }

  /**
   * Adds a worker if there is work for one. A further worker is added only when the microtasks have
   * run out, which shows that the others are waiting. Handlers that never wait thus share one worker.
   */
  wake(): void {
    if (this.#waking) return;
    this.#waking = true;
    const defer = this.#workers.pending === 0 ? queueMicrotask : nextTick;
    this.#scope.runInAsyncScope(defer, undefined, this.#addWorker);
  }

  readonly #addWorker = (): void => {
    this.#waking = false;
    if (this.#backlog.ready === 0 || !this.parts.lifecycle.mayStartRuns) return;
    // A worker that waits for p-queue to start it, or for the next turn, will take this work.
    if (this.#workers.size > 0 || this.#yielding > 0) return;
    void this.#workers.add(() => this.#work());
  };

  async #work(): Promise<void> {
    const { lifecycle, execute, onWorkerStart } = this.parts;
    const backlog = this.#backlog;
    onWorkerStart();
    while (backlog.ready > 0 && lifecycle.mayStartRuns) {
      const pause = this.#slice.pause();
      if (pause) {
        this.#yielding++;
        await pause;
        this.#yielding--;
        continue;
      }
      const job = backlog.take() as Job;
      if (backlog.ready > 0) this.wake();
      this.#roomWaiters.notify(backlog.size);
      this.running++;
      const retry = (await execute(job))?.retry;
      this.running--;
      if (retry && !job.releaseClaim) this.push(retry);
      else backlog.release(job);
      this.#end(job);
    }
  }

  #end(job: Job): void {
    job.releaseClaim?.();
    this.parts.activity.end();
  }
}
