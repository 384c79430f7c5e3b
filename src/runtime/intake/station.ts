import type { Delivery } from "../../board/work.js";
import type { Collection, Matcher } from "../../match/matcher.js";
import { setAlarm } from "../../util/alarm.js";

/** A promise to wait for if commits made by now may not have reached the matchers yet. */
export type CatchUp = () => Promise<void> | undefined;

/** A matcher with the one alarm that its deadlines need. */
export class Station {
  readonly agent: string;
  readonly matcher: Matcher;
  readonly #catchUp: CatchUp;
  readonly #timed: boolean;
  #alarmAt = Infinity;
  #keepsAlive = false;
  #cancelAlarm: (() => void) | undefined;

  constructor(agent: string, matcher: Matcher, catchUp: CatchUp) {
    this.#catchUp = catchUp;
    this.agent = agent;
    this.matcher = matcher;
    const { gate, batch } = matcher.subscription;
    this.#timed = (gate?.withinMs ?? batch?.timeoutMs) !== undefined;
  }

  offer(delivery: Delivery, collected?: (collection: Collection) => void): void {
    this.matcher.offer(delivery, collected);
    this.arm();
  }

  /** Call after anything that changes the matcher. Only a batch, which has work to run, keeps the process alive. */
  arm(): void {
    if (!this.#timed) return;
    const { deadline, batchDeadline } = this.matcher;
    const keepAlive = batchDeadline !== Infinity;
    // An alarm that rings early does no harm.
    if (deadline !== Infinity && deadline >= this.#alarmAt && keepAlive === this.#keepsAlive)
      return;
    this.disarm();
    if (deadline === Infinity) return;
    this.#alarmAt = deadline;
    this.#keepsAlive = keepAlive;
    this.#cancelAlarm = setAlarm(deadline, () => this.#due(), keepAlive);
  }

  disarm(): void {
    this.#cancelAlarm?.();
    this.#cancelAlarm = undefined;
    this.#alarmAt = Infinity;
  }

  /** Ends what has run out by now. */
  ring(now = Date.now()): void {
    this.disarm();
    this.matcher.advance(now, 0);
    this.arm();
  }

  /** A partner that another process committed in time still counts, however late this one hears of it. */
  #due(): void {
    const now = Date.now();
    const behind = this.#catchUp();
    const alarm = this.#cancelAlarm;
    const ring = () => alarm === this.#cancelAlarm && this.ring(now);
    if (behind) behind.then(ring, ring);
    else ring();
  }
}
