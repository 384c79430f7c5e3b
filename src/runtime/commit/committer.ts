import type { Change, Refusal } from "../../store/change.js";
import { Fifo } from "../../util/fifo.js";
import type { Activity } from "../lifecycle/activity.js";
import type { WriteRetries } from "./write-retries.js";

/** A refusal, or nothing if the change was written. It is a promise only if the store needs time. */
export type CommitResult = Refusal | undefined | Promise<Refusal | undefined>;

/** Where changes go. */
interface Writer {
  write(change: Change): CommitResult;
  /** Whether a change would be lost if it were not written again after a passing fault of the store. */
  needsRetry(change: Change): boolean;
  /** Gets each change that was written, in order, and one at a time. */
  onWritten(change: Change): void;
}

/** The one way to write to the board. */
export class Committer {
  /** How many runs the commits under way will queue. Limits on the queue count them. */
  unwrittenRuns = 0;
  #writer!: Writer;
  readonly #unannounced = new Fifo<Change>();
  #announcing = false;
  #lastPending: Promise<unknown> | undefined;

  constructor(
    private readonly activity: Activity,
    private readonly retries: WriteRetries,
  ) {}

  /** Call once, before the first commit. The writer needs the parts that commit, so it is built after them. */
  connect(writer: Writer): void {
    this.#writer = writer;
  }

  commit(change: Change): CommitResult {
    const result = this.#writer.write(change);
    if (result instanceof Promise) return this.#track(change, result);
    return result ?? this.#announce(change);
  }

  /** Resolves when the commits begun so far have ended. */
  async drained(): Promise<void> {
    await this.#lastPending?.catch(() => {});
  }

  #track(change: Change, result: Promise<Refusal | undefined>): Promise<Refusal | undefined> {
    const { activity, retries } = this;
    activity.begin();
    let runs = change.queue?.length ?? 0;
    this.unwrittenRuns += runs;
    const stopCounting = () => {
      this.unwrittenRuns -= runs;
      runs = 0;
    };
    const done = () => {
      stopCounting();
      if (this.#lastPending === commit) this.#lastPending = undefined;
      activity.end();
    };
    const announce = (refusal: Refusal | undefined) => {
      stopCounting();
      return refusal ?? this.#announce(change);
    };
    const commit = result.then(announce, (error: unknown) => {
      if (!retries.canRetry(error) || !this.#writer.needsRetry(change)) throw error;
      return retries.retry(error, () => Promise.resolve(this.#writer.write(change)).then(announce));
    });
    commit.then(done, done);
    this.#lastPending = commit;
    return commit;
  }

  /** `onWritten` can commit again. That change waits its turn, or matchers would see the two out of order. */
  #announce(change: Change): undefined {
    if (this.#announcing) return void this.#unannounced.push(change);
    this.#announcing = true;
    try {
      this.#writer.onWritten(change);
      while (this.#unannounced.size > 0)
        this.#writer.onWritten(this.#unannounced.shift() as Change);
    } finally {
      this.#announcing = false;
    }
  }
}
