import type { Delivery } from "../../board/work.js";
import type { Collection, Matcher } from "../../match/matcher.js";
import { setAlarm } from "../../util/alarm.js";

interface Parts {
  /** A promise to wait for if commits made by now may not have reached the matchers yet. */
  catchUp(): Promise<void> | undefined;
  /** Time has passed, which may have ended a gather's wait. */
  onExpired(timed: TimedMatcher): void;
}

/** A matcher, which knows no clock, with an alarm for its next deadline. */
export class TimedMatcher {
  #alarm: { at: number; keepAlive: boolean; cancel(): void } | undefined;

  constructor(
    readonly agent: string,
    readonly matcher: Matcher,
    private readonly parts: Parts,
  ) {}

  offer(delivery: Delivery, collected?: (collection: Collection) => void): void {
    this.matcher.offer(delivery, collected);
    this.updateAlarm();
  }

  /** Call after anything that changes the matcher. Only a batch or gather, which has work to run, keeps the process alive. */
  updateAlarm(): void {
    if (!this.matcher.hasDeadlines) return;
    const { deadline, firingDeadline } = this.matcher;
    const keepAlive = firingDeadline !== Infinity;
    // An alarm that rings early does no harm, so it need not be moved to a later time.
    const alarm = this.#alarm;
    if (deadline !== Infinity && alarm && alarm.at <= deadline && alarm.keepAlive === keepAlive)
      return;
    this.cancelAlarm();
    if (deadline === Infinity) return;
    const cancel = setAlarm(deadline, () => this.#onAlarm(), keepAlive);
    this.#alarm = { at: deadline, keepAlive, cancel };
  }

  cancelAlarm(): void {
    this.#alarm?.cancel();
    this.#alarm = undefined;
  }

  /** Ends the windows and batches whose time has run out by `now`. */
  expire(now = Date.now()): void {
    this.cancelAlarm();
    this.matcher.advance(now, 0);
    this.parts.onExpired(this);
    this.updateAlarm();
  }

  /** A partner that another process committed in time still counts, however late this process reads it. */
  #onAlarm(): void {
    const now = Date.now();
    const behind = this.parts.catchUp();
    const alarm = this.#alarm;
    const expire = () => alarm === this.#alarm && this.expire(now);
    if (behind) behind.then(expire, expire);
    else expire();
  }
}
