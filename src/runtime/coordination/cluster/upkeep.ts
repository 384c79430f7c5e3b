import { toError } from "../../../board/errors.js";
import type { Events } from "../../events/events.js";

const REPEAT_WARNING_AFTER = 60_000;

/** Runs a member's background tasks. The next poll or renewal makes up for one that fails, so a failure is only a warning. */
export class Upkeep {
  /** True from joining the cluster until leaving it. */
  isOn = false;
  readonly #events: Events;
  readonly #intervals: NodeJS.Timeout[] = [];
  #last = { message: "", at: 0 };

  constructor(events: Events) {
    this.#events = events;
  }

  run(work: () => Promise<unknown>): void {
    if (this.isOn) work().catch(this.warn);
  }

  every(millis: number, work: () => Promise<unknown>): void {
    this.#intervals.push(setInterval(() => this.run(work), millis));
  }

  stop(): void {
    this.isOn = false;
    for (const interval of this.#intervals) clearInterval(interval);
  }

  readonly warn = (problem: unknown): void => {
    const message = typeof problem === "string" ? problem : toError(problem).message;
    const isRepeat =
      message === this.#last.message && Date.now() - this.#last.at < REPEAT_WARNING_AFTER;
    if (!this.isOn || isRepeat) return;
    this.#last = { message, at: Date.now() };
    this.#events.log({ level: "warn", message });
  };
}
