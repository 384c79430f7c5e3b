import type { Change, Refusal, StoreBackend } from "../store/backend.js";
import type { Activity } from "./activity.js";

/** The one way to write to the board. What has been written is handed on in order, one change at a time. */
export class Ledger {
  readonly #backend: StoreBackend;
  readonly #activity: Activity;
  readonly #written: (change: Change) => void;
  readonly #inbox: Change[] = [];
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
    if (this.#inbox.push(change) > 1) return;
    try {
      for (const next of this.#inbox) this.#written(next);
    } finally {
      this.#inbox.length = 0;
    }
  }
}
