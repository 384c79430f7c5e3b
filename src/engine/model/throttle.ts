import { onAbort } from "../../util/abort.js";

/** A wait that doubles with each failure, less up to half at random so that clients drift apart. */
export function backoff(failures: number): number {
  return Math.min(500 * 2 ** (failures - 1), 30_000) * (1 - Math.random() / 2);
}

/** After this many rounds of nothing but refusals, those who wait are let through to fail by themselves. */
const PATIENCE = 5;

/** The right to have one request in flight. Exactly one of its methods must be called. */
export interface Slot {
  /** How many rounds of nothing but refusals it sat out, if they went on until patience ended. */
  readonly roundsLost: number;
  release(succeeded: boolean): void;
  /** The provider was too busy. Returns whether it has served anyone else since this one queued. */
  refuse(retryAfter: number | undefined): boolean;
}

/**
 * One provider's shared slow-down. It holds nobody back until the provider refuses a request. Then
 * it lets in only as many at once as were admitted, pauses all for `Retry-After`, and while things
 * go well raises the limit in growing steps.
 */
export class Throttle {
  #limit = Infinity;
  #active = 0;
  #successes = 0;
  /** A round is the requests sent under one guess at the limit. */
  #round = 0;
  #barrenRounds = 0;
  #step = 1;
  #raiseAfter = { successes: 0, time: 0 };
  #resumeAt = 0;
  #timer: NodeJS.Timeout | undefined;
  readonly #waiting = new Set<(roundsLost: number) => void>();

  acquire(signal: AbortSignal): Slot | Promise<Slot> {
    signal.throwIfAborted();
    const successes = this.#successes;
    if (this.#waiting.size === 0 && this.#hasRoom()) return this.#take(successes, 0);
    return new Promise((resolve, reject) => {
      const round = this.#round;
      const admit = (roundsLost: number) => {
        stopListening();
        resolve(this.#take(successes, Math.min(roundsLost, this.#round - round)));
      };
      const leave = () => {
        stopListening();
        this.#waiting.delete(admit);
        this.#admit();
        reject(signal.reason);
      };
      const stopListening = onAbort(signal, leave);
      this.#waiting.add(admit);
      this.#admit();
    });
  }

  #hasRoom(): boolean {
    return this.#active < this.#limit && Date.now() >= this.#resumeAt;
  }

  #take(successesBefore: number, roundsLost: number): Slot {
    const round = this.#round;
    this.#active++;
    return {
      roundsLost,
      release: (succeeded) => {
        this.#active--;
        if (succeeded) this.#speedUp();
        this.#admit();
      },
      refuse: (retryAfter) => {
        this.#slowDown(round, retryAfter);
        this.#active--;
        this.#admit();
        return this.#successes > successesBefore;
      },
    };
  }

  #slowDown(round: number, retryAfter: number | undefined): void {
    if (round === this.#round) {
      this.#round++;
      this.#barrenRounds++;
      this.#limit = Math.min(this.#limit, this.#active);
    }
    this.#limit = Math.max(1, this.#limit - 1);
    // While others are in flight, the lower limit is brake enough.
    const pause = retryAfter ?? (this.#active === 1 ? backoff(this.#barrenRounds || 1) : 0);
    this.#resumeAt = Math.max(this.#resumeAt, Date.now() + pause);
    this.#step = 1;
    // Trying for more may cost everyone another pause, so the longer that is, the later we try.
    const time = this.#resumeAt + Math.min(Math.max(4 * pause, 250), 5000);
    this.#raiseAfter = { successes: this.#successes + this.#limit, time };
  }

  #speedUp(): void {
    this.#successes++;
    this.#barrenRounds = 0;
    const { successes, time } = this.#raiseAfter;
    if (this.#limit === Infinity || this.#successes < successes || Date.now() < time) return;
    this.#limit += this.#step;
    this.#step *= 2;
    this.#raiseAfter.successes = this.#successes + this.#limit;
  }

  #admit(): void {
    clearTimeout(this.#timer);
    if (this.#waiting.size === 0) return;
    const pause = this.#resumeAt - Date.now();
    if (pause > 0) {
      this.#timer = setTimeout(() => this.#admit(), pause);
      return;
    }
    const isHopeless = this.#barrenRounds >= PATIENCE && this.#active === 0;
    if (isHopeless) this.#barrenRounds = 0;
    for (const admit of this.#waiting) {
      if (!isHopeless && this.#active >= this.#limit) return;
      this.#waiting.delete(admit);
      admit(isHopeless ? PATIENCE : 0);
    }
  }
}
