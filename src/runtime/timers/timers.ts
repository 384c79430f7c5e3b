import type { Schedule } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import type { QueuedRun, RunRecord } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { StateKey } from "../../store/change.js";
import { setAlarm } from "../../util/alarm.js";
import type { Committer } from "../commit/committer.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";

interface Parts {
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly backend: StoreBackend;
  readonly committer: Committer;
  newId(): string;
  leads(agent: string): boolean;
}

/** Keeps a timer going for each scheduled agent that this process leads. */
export class Timers {
  /** By agent. */
  readonly running = new Map<string, Timer>();
  /** The agents whose next timer ignores the stored position. */
  readonly #toRestart = new Set<string>();

  constructor(private readonly parts: Parts) {}

  /** Starts and stops timers to fit the present agents, leadership and lifecycle state. */
  async sync(): Promise<void> {
    const { registry, lifecycle, activity, leads } = this.parts;
    const wanted = (agent: string) =>
      lifecycle.state === "started" && leads(agent)
        ? registry.agents.get(agent)?.schedule
        : undefined;
    for (const [agent, timer] of this.running) {
      if (wanted(agent) === timer.schedule) continue;
      timer.stop();
      this.running.delete(agent);
    }
    const starts = [...registry.scheduled].flatMap((agent) => {
      const schedule = wanted(agent);
      if (!schedule || this.running.has(agent)) return [];
      const timer = new Timer(this.parts, agent, schedule, this.#toRestart.delete(agent));
      this.running.set(agent, timer);
      return activity.during(() => timer.start());
    });
    await Promise.all(starts);
  }

  /** A new agent of this name will start its schedule from the beginning, unless other processes share the timer. */
  reset(agent: string): void {
    if (!this.parts.backend.cluster) this.#toRestart.add(agent);
  }

  onRunChanged({ agent, status }: RunRecord): void {
    if (status !== "queued" && status !== "waiting") this.running.get(agent)?.runEnded();
  }
}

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
class TimerMoved extends Error {}

/** One agent's timer. A firing and the timer's new position are one commit, so no firing happens twice. */
class Timer {
  readonly schedule: Schedule;
  readonly #key: StateKey;
  #stored: Position | undefined;
  #cancelAlarm: (() => void) | undefined;
  readonly #restart: boolean;
  #loaded = false;
  #stopped = false;
  /** With `overlap: "queue"`: a firing is due, and waits for the present run to end. */
  #blocked = false;
  /** With `overlap: "queue"`: firings were missed, and each of them is still to be made. */
  #behind = false;
  #runsEnded = 0;

  constructor(
    private readonly parts: Parts,
    agent: string,
    schedule: Schedule,
    restart: boolean,
  ) {
    this.#restart = restart;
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
      this.parts.activity.inBackground(this.#key.owner, () => this.start()),
    );
  }

  async #load(): Promise<void> {
    const now = Date.now();
    const { summary } = this.schedule;
    this.#stored = (await this.parts.backend.state(this.#key)) as Position | undefined;
    if (this.#restart || this.#stored?.schedule !== summary) {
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
    const { backend, newId } = this.parts;
    const agent = this.#key.owner;
    const endedBefore = this.#runsEnded;
    const [unfinished] = await backend.runs({ agent, statuses: ["queued", "waiting"], limit: 1 });
    if (unfinished && this.schedule.overlap === "queue") {
      this.#blocked = endedBefore === this.#runsEnded;
      this.#behind = true;
      return;
    }
    // Unless missed firings are queued, this firing stands for all of them.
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
        throw new TimerMoved();
      return position;
    };
    try {
      await this.parts.committer.commit({ queue: run && [run], state: [{ ...this.#key, apply }] });
      this.#stored = position;
    } catch (error) {
      if (!(error instanceof TimerMoved)) throw error;
      this.#stored = (await this.parts.backend.state(this.#key)) as Position | undefined;
    }
  }
}
