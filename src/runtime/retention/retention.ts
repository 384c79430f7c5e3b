import type { Duration } from "../../board/duration.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Events } from "../events/events.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";

/**
 * Bounds on the board. What unfinished work needs is kept beyond them.
 *
 * The flock prunes after each tenth of `maxArtifacts` (at least 100 artifacts), and at least once a
 * minute for `maxAge`. It also prunes before `runUntilIdle` reports, though a board of over 10,000
 * must first have grown by a hundredth.
 */
export interface RetentionOptions {
  maxAge?: Duration;
  maxArtifacts?: number;
  /**
   * Drops a gate's group this long after nothing on the board can complete it any more. Default:
   * never.
   *
   * After a restart, the time counts from the group's newest artifact. For a group behind an
   * unreachable gate, it begins when that gate's group is dropped.
   */
  unreachable?: Duration;
}

interface Parts {
  readonly backend: StoreBackend;
  readonly events: Events;
  readonly lifecycle: Lifecycle;
  readonly maxAgeMs: number | undefined;
  readonly maxArtifacts: number | undefined;
}

/** The fewest new rows that are worth a pruning. */
const LEAST_STEP = 100;
/** Up to this size every report finds the board within its bounds; a larger one may be a hundredth over. */
const SMALL_BOARD = 10_000;
const LONGEST_SWEEP_INTERVAL = 60_000;

/** Prunes the board to `retention`: after each tenth of `maxArtifacts`, on a timer for `maxAge`, and before a report. */
export class Retention {
  /** The size of the board after the last pruning. The cost of a pruning grows with it. */
  #size = 0;
  #added = 0;
  #pruning: Promise<void> | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly parts: Parts) {}

  start(): void {
    const { maxAgeMs } = this.parts;
    if (maxAgeMs === undefined) return;
    this.#sweeper = setInterval(
      () => this.#prune(),
      Math.min(Math.max(maxAgeMs / 10, 100), LONGEST_SWEEP_INTERVAL),
    ).unref();
  }

  /** Counts new rows; a commit without artifacts counts as one, for its run's record. */
  count(artifacts: number): void {
    this.#added += artifacts || 1;
    const { maxArtifacts } = this.parts;
    if (maxArtifacts && this.#added >= Math.max(maxArtifacts / 10, this.#size / 10, LEAST_STEP))
      this.#prune();
  }

  async catchUp(): Promise<void> {
    if (this.parts.lifecycle.state === "closed") return;
    await this.#pruning;
    if (this.#size <= SMALL_BOARD || this.#added >= this.#size / 100) await this.#prune();
  }

  async stop(): Promise<void> {
    clearInterval(this.#sweeper);
    await this.#pruning;
  }

  #prune(): Promise<void> {
    this.#pruning ??= this.#apply();
    return this.#pruning;
  }

  async #apply(): Promise<void> {
    const { backend, events, maxAgeMs, maxArtifacts } = this.parts;
    // Pruning must not run inside the commit that triggered it.
    await undefined;
    this.#added = 0;
    try {
      await backend.prune({
        before: maxAgeMs && Date.now() - maxAgeMs,
        keep: maxArtifacts === Infinity ? undefined : maxArtifacts,
      });
      this.#size = await backend.count({});
    } catch (error) {
      events.logError("Pruning the board failed", error);
    }
    this.#pruning = undefined;
  }
}
