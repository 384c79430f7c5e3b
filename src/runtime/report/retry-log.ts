import { setImmediate } from "node:timers";
import { releaseFrames } from "../../util/release-frames.js";
import { CLOSED, type Events } from "../events/events.js";

/** The failed attempts of one run. */
interface Attempts {
  readonly agent: string;
  /** The latest few with different messages, oldest first. */
  readonly errors: readonly Error[];
}

const ERRORS_KEPT = 3;

/**
 * Logs why a run's attempts failed if its caller gives up, or the flock closes, before the last one.
 * The caller then hears only of a timeout or a cancellation, and no dead letter keeps the cause.
 */
export class RetryLog {
  /** The runs that are being retried, by id. */
  readonly runs = new Map<string, Attempts>();
  #stopWatchingClose: (() => void) | undefined;
  /** The runs that were given up in this turn of the event loop, after one that has been logged. */
  #later: Attempts[] | undefined;

  constructor(private readonly events: Events) {}

  /** An attempt has failed, and another is to follow. */
  add(runId: string, agent: string, error: Error): void {
    const earlier = this.runs.get(runId)?.errors ?? [];
    const others = earlier.filter(({ message }) => message !== error.message);
    releaseFrames(error);
    this.runs.set(runId, { agent, errors: [...others, error].slice(-ERRORS_KEPT) });
    this.#stopWatchingClose ??= this.events.add(CLOSED, () => {
      this.#log([...this.runs.values()]);
      for (const id of this.runs.keys()) this.forget(id);
    });
  }

  /** The run has ended, or the application has heard of its attempts. */
  forget(runId: string): void {
    if (!this.runs.delete(runId) || this.runs.size > 0) return;
    this.#stopWatchingClose?.();
    this.#stopWatchingClose = undefined;
  }

  /** The first is logged at once, because the caller's error may end the process. The rest of a turn share a line. */
  logGivenUp(runId: string): void {
    const attempts = this.runs.get(runId);
    if (!attempts) return;
    this.forget(runId);
    if (this.#later) return void this.#later.push(attempts);
    const later: Attempts[] = [];
    this.#later = later;
    this.#log([attempts]);
    setImmediate(() => {
      this.#later = undefined;
      this.#log(later);
    });
  }

  #log([first, ...others]: readonly Attempts[]): void {
    if (!first) return;
    const { agent, errors } = first;
    const rest = others.length > 0 ? ` (and ${others.length} more)` : "";
    const causes = errors.map(({ message }) => message).join("; ");
    const message = `"${agent}" failed, and its retries were not awaited${rest}: ${causes}`;
    this.events.log({ level: "error", message, data: errors.at(-1) });
  }
}
