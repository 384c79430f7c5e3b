import type { Delivery } from "../../board/work.js";
import { setAlarm } from "../../util/alarm.js";

interface Postponed {
  readonly delivery: Delivery;
  readonly kind: "embargo" | "deferred" | "stranded";
  /** When it resumes by itself. */
  readonly until: number | undefined;
  readonly cancelAlarm: (() => void) | undefined;
}

/** The deliveries that may not enter their matcher yet. Each waits for its time, or for `resume`. */
export class PostponedDeliveries {
  readonly #byId = new Map<string, Postponed>();

  constructor(private readonly deliver: (delivery: Delivery) => void) {}

  get size(): number {
    return this.#byId.size;
  }

  get({ id }: Delivery): Postponed | undefined {
    return this.#byId.get(id);
  }

  values(): Iterable<Postponed> {
    return this.#byId.values();
  }

  add(delivery: Delivery, kind: Postponed["kind"], until?: number): void {
    const cancelAlarm =
      until === undefined ? undefined : setAlarm(until, () => this.resume(delivery));
    this.#byId.set(delivery.id, { delivery, kind, until, cancelAlarm });
  }

  /** Returns whether the delivery was here. */
  remove({ id }: Delivery): boolean {
    this.#byId.get(id)?.cancelAlarm?.();
    return this.#byId.delete(id);
  }

  /** Delivers it now. Join windows and batch timeouts count from the end of a deferral. */
  resume(delivery: Delivery): void {
    const deferred = this.get(delivery)?.kind === "deferred";
    if (this.remove(delivery)) this.deliver(deferred ? { ...delivery, at: Date.now() } : delivery);
  }
}
