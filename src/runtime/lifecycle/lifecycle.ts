import { FlockError } from "../../board/errors.js";
import { inEmptyScope } from "../../util/async-scope.js";
import type { Activity } from "./activity.js";

/**
 * The stages of a flock's life, in order. `close()` can be called in any of the first four.
 *
 * - `new`: nothing has touched the store. A failed opening comes back here.
 * - `opening`: the store is being claimed, and its unfinished work recovered.
 * - `open`: runs start.
 * - `started`: timers and sources run too.
 * - `closing`: new calls are refused, and the work that is there is being finished.
 * - `stopped`: no more runs start.
 * - `closed`: the flock has left the board.
 */
export type LifecycleState =
  "new" | "opening" | "open" | "started" | "closing" | "stopped" | "closed";

interface Parts {
  readonly activity: Activity;
  /** Claims the store and takes up its unfinished work. */
  recover(): Promise<void>;
  hasActiveAttempts(): boolean;
  /** Called when runs that were kept from starting may start again. */
  onRunsAllowed(): void;
}

/** Where a flock is in its life, and what that allows. */
export class Lifecycle {
  state: LifecycleState = "new";
  paused = false;
  /** False while the flock is paused or stopped, or a component initialises. A field, as every run reads it. */
  mayStartRuns = true;
  #initializing = 0;
  #opening: Promise<void> | undefined;
  #stopController: AbortController | undefined;

  constructor(private readonly parts: Parts) {}

  get isOpen(): boolean {
    return this.state === "open" || this.state === "started";
  }

  /** Whether `close()` has been called. */
  get isEnding(): boolean {
    return this.state === "closing" || this.state === "stopped" || this.state === "closed";
  }

  get isStopped(): boolean {
    return this.state === "stopped" || this.state === "closed";
  }

  /** Aborts when the state becomes `stopped`. */
  get stopSignal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Opens the flock, once. After a failure the next call tries again. */
  open(): Promise<void> {
    this.#opening ??= this.parts.activity.during(async () => {
      this.#move("new", "opening");
      // Agents declared in the same tick as the first publish still count.
      await undefined;
      try {
        // What recovery starts, such as timers and connections, outlives the call that opened the flock.
        await inEmptyScope(this.parts.recover);
      } catch (error) {
        this.#opening = undefined;
        this.#move("opening", "new");
        throw error;
      }
      this.#move("opening", "open");
    });
    return this.#opening;
  }

  /** Waits for an opening that is under way, and says whether the flock has been opened. It starts none. */
  async wasOpened(): Promise<boolean> {
    await this.#opening?.catch(() => {});
    return this.#opening !== undefined;
  }

  markStarted(): void {
    this.#move("open", "started");
  }

  markClosing(): void {
    this.state = "closing";
  }

  markStopped(): void {
    this.#move("closing", "stopped");
    this.#updateMayStartRuns();
    this.#stop.abort(new FlockError("closed", "The flock closed before this run finished."));
  }

  markClosed(): void {
    this.state = "closed";
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    this.#updateMayStartRuns();
  }

  /** Starts no run until `initialized` settles. Several initialisations may overlap. */
  async blockRunsUntil(initialized: Promise<unknown>): Promise<void> {
    this.#initializing++;
    this.#updateMayStartRuns();
    try {
      await initialized;
    } finally {
      this.#initializing--;
      this.#updateMayStartRuns();
    }
  }

  /** Refuses a call once `close()` has been called. */
  checkUsable(): void {
    if (!this.isEnding) return;
    throw new FlockError(
      "closed",
      "This flock has been closed. Make a new Flock, or call close() later.",
      { retryable: false },
    );
  }

  /** Like `checkUsable`, but the runs that a closing flock is finishing may still publish. */
  checkMayPublish(): void {
    if (this.state !== "closing" || !this.parts.hasActiveAttempts()) this.checkUsable();
  }

  /** Made on first use, since workerd allows no `AbortController` at module scope. */
  get #stop(): AbortController {
    this.#stopController ??= new AbortController();
    return this.#stopController;
  }

  /** Does nothing in any other state: an opening that ends late must not undo `close()`. */
  #move(from: LifecycleState, to: LifecycleState): void {
    if (this.state === from) this.state = to;
  }

  #updateMayStartRuns(): void {
    this.mayStartRuns = !this.paused && this.#initializing === 0 && !this.isStopped;
    if (this.mayStartRuns) this.parts.onRunsAllowed();
  }
}
