import type { Limits } from "../../board/limits.js";
import { onAbort } from "../../util/abort.js";
import type { TimeSlice } from "../../util/time-slice.js";
import type { Committer } from "../commit/committer.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";

/** How many commits may be under way at once, so that a store can write them as a group. */
const MOST_PENDING = 256;
const LEAST_HIGH_WATER = 1024;

export interface PacingParts {
  readonly lifecycle: Lifecycle;
  readonly committer: Committer;
  readonly slice: TimeSlice;
  readonly concurrency: number;
  readonly limits: Limits;
  queuedRuns(): number;
  /** A promise to wait for while `limit` or more runs are queued. It resolves when the flock closes. */
  waitForRoom(limit: number): Promise<void> | undefined;
}

interface Options<Item> {
  /** Commits one item. A promise that it returns may stay pending while the next items are committed. */
  commit(item: Item): unknown;
  /** The items are all in memory already, so the queue may grow to `limits.queuedRuns` before they wait. */
  readonly isBuffered?: boolean;
  /** Ends any wait for room. The item in hand is still committed, so that it is not lost. */
  readonly signal?: AbortSignal;
}

/** Commits one item after another, no faster than the flock and its store can take them. */
export class PacedWriter<Item> {
  /** At this many queued runs it waits for as long as it takes. */
  readonly #hardLimit: number;
  /** At this many it lets queued runs start before it commits more, so that the backlog stays small. */
  #softLimit: number;
  #pending: Promise<unknown>[] = [];
  #failure: { thrown: unknown } | undefined;

  constructor(
    private readonly parts: PacingParts,
    private readonly options: Options<Item>,
  ) {
    const { concurrency, limits } = parts;
    this.#softLimit = Math.min(Math.max(4 * concurrency, LEAST_HIGH_WATER), limits.queuedRuns);
    this.#hardLimit = options.isBuffered ? limits.queuedRuns : this.#softLimit;
  }

  /** Returns a promise if the caller has to wait before it gives the next item. */
  write(item: Item): Promise<void> | undefined {
    const { lifecycle, committer, slice, queuedRuns } = this.parts;
    const pending = this.#pending.length;
    const runs = queuedRuns() + Math.max(pending, committer.unwrittenRuns);
    const crowded = pending >= MOST_PENDING || runs >= this.#softLimit;
    if (crowded || this.#failure || !lifecycle.isOpen) return this.#waitAndCommit(item);
    this.#commit(item);
    return slice.pause();
  }

  /** Waits for the commits under way, and rejects with the first that failed. */
  async finish(): Promise<void> {
    await Promise.all(this.#pending.splice(0));
    if (this.#failure) throw this.#failure.thrown;
  }

  async #waitAndCommit(item: Item): Promise<void> {
    const { lifecycle, committer, slice, queuedRuns, waitForRoom } = this.parts;
    const { signal } = this.options;
    await this.finish();
    await lifecycle.open();
    if (this.#softLimit < this.#hardLimit && queuedRuns() >= this.#softLimit) {
      await slice.nextTurn();
      // The runs are slow or paused, so waiting a turn for each item would gain nothing.
      if (queuedRuns() >= this.#softLimit)
        this.#softLimit = Math.min(2 * this.#softLimit, this.#hardLimit);
    }
    // Another writer may fill the room first, so look again after each wait.
    while (!signal?.aborted) {
      const room = waitForRoom(this.#hardLimit);
      if (!room) {
        const { unwrittenRuns } = committer;
        if (unwrittenRuns === 0 || queuedRuns() + unwrittenRuns < this.#hardLimit) break;
        await committer.drained();
        // The last commit may end before an earlier one that is being retried.
        await slice.nextTurn();
        continue;
      }
      await new Promise<void>((resolve) => {
        const stopListening = onAbort(signal, resolve);
        void room.then(stopListening).then(resolve);
      });
    }
    this.#commit(item);
  }

  #commit(item: Item): void {
    const result = this.options.commit(item);
    if (!(result instanceof Promise)) return;
    this.#pending.push(
      result.catch((thrown: unknown) => {
        this.#failure ??= { thrown };
      }),
    );
  }
}
