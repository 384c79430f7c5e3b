import { AsyncResource } from "node:async_hooks";
import PQueue from "p-queue";
import { FlockError } from "../../board/errors.js";
import { TimeSlice } from "../../util/time-slice.js";
import type { Runtime } from "../runtime.js";
import { Backlog } from "./backlog.js";
import type { Job } from "./job.js";

// Taken now, before a test can fake them.
const { nextTick } = process;
const { queueMicrotask } = globalThis;

/** Why no run may start. */
type Hold = "paused" | "initializing" | "closed";

/**
 * Gives jobs their slots. A p-queue task is a slot that works through the backlog until it is
 * empty, so p-queue holds only what can run, and its cost is shared by many runs.
 */
export class Dispatcher {
  running = 0;
  /** Whether closing left runs unfinished. */
  cutShort = false;
  readonly holds = new Set<Hold>();
  readonly #runtime: Runtime;
  readonly #slots: PQueue;
  readonly #backlog: Backlog;
  /** A slot serves many callers, so it must not inherit the async context of the one that opened it. */
  readonly #scope = new AsyncResource("flock-agents");
  readonly #closing = new AbortController();
  readonly #slice = new TimeSlice();
  /** Slots that are open, and those of them that wait for the next turn of the event loop. */
  #open = 0;
  #yielding = 0;
  #waking = false;
  #roomWaiters: { mark: number; resolve(): void }[] = [];

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#slots = new PQueue({ concurrency: runtime.settings.concurrency });
    this.#backlog = new Backlog(
      (agent) => runtime.roster.agents.get(agent)?.maxConcurrency ?? Infinity,
      () => this.#wake(),
    );
  }

  /** Aborts when no more runs may start. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get queued(): number {
    return this.#backlog.size;
  }

  push(job: Job): void {
    if (this.holds.has("closed")) {
      job.giveBack?.();
      return;
    }
    this.#runtime.activity.begin();
    this.#backlog.add(job);
  }

  /** Forgets queued jobs. In the store they stay as they are. */
  withdraw(test: (job: Job) => boolean): void {
    for (const job of this.#backlog.extract(test)) this.#end(job);
    this.#offerRoom();
  }

  /** Starts no more runs, and forgets those that are queued. */
  close(): void {
    this.cutShort ||= this.queued + this.#runtime.running.size > 0;
    this.hold("closed");
    this.#closing.abort(new FlockError("closed", "The flock closed before this run finished."));
    this.withdraw(() => true);
  }

  hold(reason: Hold): void {
    this.holds.add(reason);
  }

  release(reason: Hold): void {
    this.holds.delete(reason);
    this.#wake();
  }

  /** A promise to wait for while `mark` or more jobs are queued. */
  room(mark: number): Promise<void> | undefined {
    if (this.queued < mark) return undefined;
    return new Promise((resolve) => this.#roomWaiters.push({ mark, resolve }));
  }

  /**
   * A further slot opens only once all the others wait for something, which is so when the
   * microtasks have run out. Handlers that wait for nothing then cost no slot but the first.
   */
  #wake(): void {
    if (this.#waking) return;
    this.#waking = true;
    this.#scope.runInAsyncScope(
      this.#open === 0 ? queueMicrotask : nextTick,
      undefined,
      this.#openSlot,
    );
  }

  readonly #openSlot = (): void => {
    this.#waking = false;
    if (this.#backlog.ready === 0 || this.holds.size > 0 || this.#open >= this.#slots.concurrency)
      return;
    // Slots that wait for the next turn will go on by themselves, and wake another if need be.
    if (this.#yielding > 0) return;
    this.#open++;
    void this.#slots.add(() => this.#work());
  };

  async #work(): Promise<void> {
    const { runner } = this.#runtime;
    const backlog = this.#backlog;
    while (backlog.ready > 0 && this.holds.size === 0) {
      const pause = this.#slice.pause();
      if (pause) {
        this.#yielding++;
        await pause;
        this.#yielding--;
        continue;
      }
      const job = backlog.take() as Job;
      if (backlog.ready > 0) this.#wake();
      if (this.#roomWaiters.length > 0) this.#offerRoom();
      this.running++;
      const retry = await runner.execute(job);
      this.running--;
      if (retry && !job.giveBack) this.push(retry);
      else backlog.release(job);
      this.#end(job);
    }
    this.#open--;
  }

  #end(job: Job): void {
    job.giveBack?.();
    this.#runtime.activity.end();
  }

  #offerRoom(): void {
    this.#roomWaiters = this.#roomWaiters.filter(
      ({ mark, resolve }) => this.queued > mark / 2 || resolve(),
    );
  }
}
