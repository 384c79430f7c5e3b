import type { StoreBackend } from "../store/backend.js";
import type { Change, Refusal } from "../store/change.js";
import { Fifo } from "../util/fifo.js";
import type { Activity } from "./activity.js";

/** The one way to write to the board. What has been written is handed on in order, one change at a time. */
export class Ledger {
  readonly #backend: StoreBackend;
  readonly #activity: Activity;
  readonly #written: (change: Change) => void;
  readonly #inbox = new Fifo<Change>();
  #handingOn = false;
  #last: Promise<unknown> | undefined;

  constructor(backend: StoreBackend, activity: Activity, written: (change: Change) => void) {
    this.#backend = backend;
    this.#activity = activity;
    this.#written = written;
  }

  /** Answers at once if the store does. */
  commit(change: Change): Refusal | undefined | Promise<Refusal | undefined> {
    const result = this.#backend.commit(change);
    if (!(result instanceof Promise)) return result ?? this.#handOn(change);
    return this.#track(change, result);
  }

  #track(change: Change, result: Promise<Refusal | undefined>): Promise<Refusal | undefined> {
    this.#activity.begin();
    const done = () => {
      if (this.#last === commit) this.#last = undefined;
      this.#activity.end();
    };
    const commit = result.then((refusal) => refusal ?? this.#handOn(change));
    commit.then(done, done);
    this.#last = commit;
    return commit;
  }

  /** Resolves when the commits begun so far have ended. */
  async drained(): Promise<void> {
    await this.#last?.catch(() => {});
  }

  /** A commit made while another is handed on waits its turn, or matchers would see them out of order. */
  #handOn(change: Change): undefined {
    if (this.#handingOn) return void this.#inbox.push(change);
    this.#handingOn = true;
    try {
      this.#written(change);
      while (this.#inbox.size > 0) this.#written(this.#inbox.shift() as Change);
    } finally {
      this.#handingOn = false;
    }
  }
}
