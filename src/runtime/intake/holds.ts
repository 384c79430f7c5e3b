import type { Delivery } from "../../board/work.js";
import { setAlarm } from "../../util/alarm.js";

/** A delivery that is not in a matcher yet. */
export interface Held {
  readonly delivery: Delivery;
  readonly kind: "embargo" | "deferred" | "stranded";
  /** When it is let go by itself. */
  readonly until?: number;
}

/** Keeps deliveries back, each until its time or until it is asked for. */
export class Holds {
  readonly #held = new Map<string, Held & { readonly cancelAlarm?: () => void }>();
  readonly #accept: (delivery: Delivery) => void;

  constructor(accept: (delivery: Delivery) => void) {
    this.#accept = accept;
  }

  get size(): number {
    return this.#held.size;
  }

  get({ id }: Delivery): Held | undefined {
    return this.#held.get(id);
  }

  values(): Iterable<Held> {
    return this.#held.values();
  }

  add(delivery: Delivery, kind: Held["kind"], until?: number): void {
    const cancelAlarm =
      until === undefined ? undefined : setAlarm(until, () => this.release(delivery));
    this.#held.set(delivery.id, { delivery, kind, until, cancelAlarm });
  }

  /** Returns whether it was held. */
  remove({ id }: Delivery): boolean {
    this.#held.get(id)?.cancelAlarm?.();
    return this.#held.delete(id);
  }

  /** Sends a delivery on its way. Windows and batch timeouts count from the end of a deferral. */
  release(delivery: Delivery): void {
    const deferred = this.get(delivery)?.kind === "deferred";
    if (this.remove(delivery)) this.#accept(deferred ? { ...delivery, at: Date.now() } : delivery);
  }
}
