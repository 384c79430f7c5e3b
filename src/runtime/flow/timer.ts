import type { Schedule } from "../../agent/definition.js";
import type { QueuedRun } from "../../board/work.js";
import type { StateKey } from "../../store/change.js";
import { setAlarm } from "../../util/alarm.js";
import type { Runtime } from "../runtime.js";

/** Where a timer stands. It is stored, so a restart goes on from here. */
interface Position {
  readonly schedule: string;
  readonly iteration: number;
  /** Absent when there are no more firings. */
  readonly next?: number;
  readonly lastFireTime?: number;
  /** The board's newest `seq` at the last firing. */
  readonly seq: number;
}

const RETRY_MS = 1000;

/** Thrown inside a commit when another process has moved the timer. */
class Overtaken extends Error {}

/** One agent's timer. A firing and the timer's new position are one commit, so no firing happens twice. */
export class Timer {
  readonly schedule: Schedule;
  readonly #runtime: Runtime;
  readonly #key: StateKey;
  #stored: Position | undefined;
  #cancelAlarm: (() => void) | undefined;
  readonly #afresh: boolean;
  #loaded = false;
  #stopped = false;
  /** With `overlap: "queue"`: firings are owed, and the end of the present run lets the next go. */
  #blocked = false;
  #behind = false;
  #runsEnded = 0;

  constructor(runtime: Runtime, agent: string, schedule: Schedule, afresh: boolean) {
    this.#afresh = afresh;
    this.#runtime = runtime;
    this.schedule = schedule;
    this.#key = { scope: "agent", owner: agent, key: "timer" };
  }

  /** Rejects if the store fails, and goes on trying. */
  start(): Promise<void> {
    return this.#tick().catch((error: unknown) => {
      this.#arm(Date.now() + RETRY_MS);
      throw error;
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelAlarm?.();
  }

  runEnded(): void {
    this.#runsEnded++;
    if (!this.#blocked) return;
    this.#blocked = false;
    // Through an alarm, so that the flock is idle between firings however many are owed.
    this.#arm(Date.now());
  }

  #arm(time: number): void {
    if (this.#stopped) return;
    this.#cancelAlarm = setAlarm(time, () =>
      this.#runtime.inBackground(this.#key.owner, () => this.start()),
    );
  }

  async #load(): Promise<void> {
    const now = Date.now();
    const { summary } = this.schedule;
    this.#stored = (await this.#runtime.backend.state(this.#key)) as Position | undefined;
    if (this.#afresh || this.#stored?.schedule !== summary) {
      await this.#move({
        schedule: summary,
        iteration: 0,
        next: this.schedule.first(now),
        seq: this.#stored?.seq ?? 0,
      });
    }
    this.#loaded = true;
  }

  async #tick(): Promise<void> {
    if (!this.#loaded) await this.#load();
    const { next = Infinity, iteration = 0 } = this.#stored ?? {};
    if (next <= Date.now() && iteration < this.schedule.maxRepeats)
      await this.#fire(this.#stored as Position, next);
    const after = this.#stored;
    if (!this.#blocked && after?.next !== undefined && after.iteration < this.schedule.maxRepeats)
      this.#arm(after.next);
  }

  async #fire(position: Position, fireTime: number): Promise<void> {
    const { backend, newId } = this.#runtime;
    const agent = this.#key.owner;
    const endedBefore = this.#runsEnded;
    const [unfinished] = await backend.runs({ agent, statuses: ["queued", "waiting"], limit: 1 });
    if (unfinished && this.schedule.overlap === "queue") {
      this.#blocked = endedBefore === this.#runsEnded;
      this.#behind = true;
      return;
    }
    // Firings that were missed, and not queued, come to this one.
    const next = this.schedule.next(fireTime, this.#behind ? fireTime : Date.now());
    this.#behind &&= next !== undefined && next <= Date.now();
    if (unfinished) return this.#move({ ...position, next });

    const [newest] = await backend.artifacts({ newestFirst: true, limit: 1 });
    const { iteration, lastFireTime, seq: after } = position;
    const seq = newest?.seq ?? after;
    const id = newId();
    const trigger = {
      type: "timer",
      iteration,
      fireTime,
      lastFireTime,
      after,
      before: seq + 1,
    } as const;
    const run = { id, agent, subscription: null, correlationId: id, inputs: [], trigger };
    return this.#move(
      { ...position, iteration: iteration + 1, next, lastFireTime: fireTime, seq },
      run,
    );
  }

  async #move(position: Position, run?: QueuedRun): Promise<void> {
    if (this.#stopped) return;
    const expected = this.#stored;
    const apply = (current: unknown) => {
      const { schedule, iteration, next } = (current ?? {}) as Partial<Position>;
      if (
        schedule !== expected?.schedule ||
        iteration !== expected?.iteration ||
        next !== expected?.next
      )
        throw new Overtaken();
      return position;
    };
    try {
      await this.#runtime.ledger.commit({ queue: run && [run], state: [{ ...this.#key, apply }] });
      this.#stored = position;
    } catch (error) {
      if (!(error instanceof Overtaken)) throw error;
      this.#stored = (await this.#runtime.backend.state(this.#key)) as Position | undefined;
    }
  }
}
