import type { Runtime } from "../runtime.js";
import { type Envelope, publishParsed } from "./publish.js";

/** Commits left to run side by side, so that a store can write them as a group. */
const IN_FLIGHT = 256;
const LEAST_HIGH_WATER = 1024;

/** The backlog at which a stream is no longer read. */
export function highWater({ settings }: Runtime): number {
  return Math.min(Math.max(4 * settings.concurrency, LEAST_HIGH_WATER), settings.limits.queuedRuns);
}

/** Publishes one payload after another, no faster than the flock and its store can take them. */
export class Writer {
  count = 0;
  readonly #runtime: Runtime;
  readonly #ceiling: number;
  /** A short backlog is a cheap one, so below the ceiling too the runs get their turn first. */
  #mark: number;
  #pending: Promise<unknown>[] = [];
  #failure: { thrown: unknown } | undefined;

  /** At a backlog of `ceiling` it waits for as long as it takes. */
  constructor(runtime: Runtime, ceiling: number) {
    this.#runtime = runtime;
    this.#ceiling = ceiling;
    this.#mark = highWater(runtime);
  }

  /** Returns a promise if the caller has to wait before the next. */
  write(envelope: Envelope, payload: unknown): Promise<void> | undefined {
    const { coordination, slice, isOpen } = this.#runtime;
    const pending = this.#pending.length;
    const crowded = pending >= IN_FLIGHT || coordination.backlog() + pending >= this.#mark;
    if (crowded || this.#failure || !isOpen) return this.#waitAndWrite(envelope, payload);
    this.#send(envelope, payload);
    return slice.pause();
  }

  async finish(): Promise<void> {
    await Promise.all(this.#pending.splice(0));
    if (this.#failure) throw this.#failure.thrown;
  }

  async #waitAndWrite(envelope: Envelope, payload: unknown): Promise<void> {
    const { coordination, slice } = this.#runtime;
    this.#runtime.checkAccepting();
    await this.finish();
    await this.#runtime.open();
    if (this.#mark < this.#ceiling && coordination.backlog() >= this.#mark) {
      await slice.nextTurn();
      // Runs that are slow, or paused, are not waited for.
      if (coordination.backlog() >= this.#mark)
        this.#mark = Math.min(2 * this.#mark, this.#ceiling);
    }
    for (let wait = coordination.room(this.#ceiling); wait; wait = coordination.room(this.#ceiling))
      await wait;
    this.#send(envelope, payload);
  }

  #send(envelope: Envelope, payload: unknown): void {
    this.#runtime.checkAccepting();
    const published = publishParsed(this.#runtime, envelope, payload);
    this.count++;
    if (published instanceof Promise) this.#track(published);
  }

  #track(published: Promise<unknown>): void {
    this.#pending.push(
      published.catch((thrown: unknown) => {
        this.#failure ??= { thrown };
      }),
    );
  }
}
