/** Producers that wait for a long queue to get shorter. */
export class RoomWaiters {
  #waiters: { limit: number; resolve(): void }[] = [];

  /** A promise to wait for if `queued` has reached `limit`. */
  wait(queued: number, limit: number): Promise<void> | undefined {
    if (queued < limit) return undefined;
    return new Promise((resolve) => this.#waiters.push({ limit, resolve }));
  }

  /** Wakes a producer once the queue is down to half its limit, so that it can then add many jobs at a time. */
  notify(queued: number): void {
    if (this.#waiters.length > 0) this.#wake(queued);
  }

  #wake(queued: number): void {
    this.#waiters = this.#waiters.filter(({ limit, resolve }) => queued > limit / 2 || resolve());
  }
}
