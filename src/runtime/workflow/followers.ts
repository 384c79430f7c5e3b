import timers from "node:timers";
import { checkName, checkOptions, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { setAlarm } from "../../util/alarm.js";
import { Follower, type FollowerParts, type FollowOptions, RUN_ENDS } from "./follow.js";

// Taken now, before a test can fake it.
const { setImmediate: onNextTurn } = timers;

/** The longest that a run's events are kept after `respond`, for a `follow` that may never come. */
const KEEP_MS = 5000;

/** A follower that was started by an answer, and that nobody has asked for yet. */
interface Unclaimed {
  readonly follower: Follower;
  /** How many answers it is kept for. */
  answers: number;
}

/**
 * Makes the followers of `follow()`. A run goes on as soon as its answer is stored, which is before
 * the caller of `respond` can follow it. So an answer starts a follower, and the next `follow` gets that one.
 */
export class Followers {
  readonly #unclaimed = new Map<string, Unclaimed>();
  readonly #responding = new Set<Promise<unknown>>();

  constructor(private readonly parts: FollowerParts) {}

  follow(correlationId: string, options: FollowOptions): Follower {
    checkName(correlationId, "The correlationId of follow()");
    checkOptions(options, ["signal", "partial"], "follow()");
    const { signal, partial = false } = options;
    if (signal !== undefined && !(signal instanceof AbortSignal))
      throw invalidArgument(`The signal of follow() must be an AbortSignal, not ${show(signal)}.`);
    if (typeof partial !== "boolean")
      throw invalidArgument(`The partial of follow() must be true or false, not ${show(partial)}.`);
    const started = this.#unclaimed.get(correlationId)?.follower;
    this.#unclaimed.delete(correlationId);
    if (!started || started.hasEnded)
      return new Follower(this.parts, correlationId, partial).endOn(signal);
    if (!partial) started.dropPartials();
    return started.endOn(signal);
  }

  /** Makes one call of `respond`, which calls `keepEvents` before it commits. */
  async duringRespond<Result>(
    respond: (keepEvents: (correlationId: string) => Promise<void>) => Promise<Result>,
  ): Promise<Result> {
    const responding: Promise<Result> = respond(async (correlationId) => {
      // Whoever follows already needs no second follower.
      if (this.#unclaimed.has(correlationId) || !this.parts.events.isFollowed(correlationId))
        await this.#keep(correlationId, responding);
    });
    this.#responding.add(responding);
    return responding.finally(() => this.#responding.delete(responding));
  }

  #keep(correlationId: string, responding: Promise<unknown>): Promise<void> {
    const unclaimed = this.#unclaimed.get(correlationId) ?? {
      // The `follow` to come may ask for partial outputs, and a short reply may have ended by then.
      follower: new Follower(this.parts, correlationId, true),
      answers: 0,
    };
    this.#unclaimed.set(correlationId, unclaimed);
    unclaimed.answers++;
    void this.#whileWanted(correlationId, responding).then(() => {
      if (--unclaimed.answers > 0 || this.#unclaimed.get(correlationId) !== unclaimed) return;
      this.#unclaimed.delete(correlationId);
      return unclaimed.follower.return();
    });
    return unclaimed.follower.ready;
  }

  /** Lasts until the answered run has ended, and the caller of `respond` has had its turn to follow. */
  async #whileWanted(correlationId: string, responding: Promise<unknown>): Promise<void> {
    let stop = () => {};
    const runEnded = new Promise<void>((resolve) => {
      const stops = [
        this.parts.events.follow(correlationId, {
          partial: false,
          hear: ({ type }) => RUN_ENDS.includes(type) && stop(),
        }),
        setAlarm(Date.now() + KEEP_MS, () => stop(), false),
      ];
      stop = () => {
        for (const each of stops) each();
        resolve();
      };
    });
    await responding.catch(stop);
    await new Promise((resolve) => onNextTurn(resolve));
    // The caller may have gone on to answer the workflow's other requests.
    await Promise.allSettled([...this.#responding, runEnded]);
  }
}
