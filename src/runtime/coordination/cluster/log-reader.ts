import type { Cluster, LogEntry } from "../../../store/cluster.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { TimeSlice } from "../../../util/time-slice.js";

const GATHER_MS = 25;

interface Parts {
  readonly cluster: Cluster;
  readonly slice: TimeSlice;
  onEntry(entry: LogEntry): void;
  /** Entries are missing: they were trimmed while this process was away, or the board was replaced. */
  onGap(): void;
  /** The store has lost entries. The reader goes back to where the loss begins, and reads what has taken their place. */
  onRewind(): void;
}

/** Reads every entry of the cluster's log once, in order. */
export class LogReader {
  /** The last entry that has been read. */
  position = 0;
  /** The furthest position that the log is known to have reached. */
  #knownEnd = 0;
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(private readonly parts: Parts) {}

  /** Reads all that has been committed by now. */
  readonly catchUp = coalesce(() => this.#afterOtherReads(() => this.#readUpTo(undefined)));

  /** Reads up to a position that the log is known to have reached. */
  async readTo(position: number): Promise<void> {
    if (position <= this.position) return;
    this.#knownEnd = Math.max(this.#knownEnd, position);
    await this.#readToKnownEnd();
  }

  /** Like `readTo`, but lets more entries gather first: one long read costs far less than many short ones. */
  readToSoon(position: number): Promise<void> {
    this.#knownEnd = Math.max(this.#knownEnd, position);
    return this.#readAfterPause();
  }

  /** Reads up to the furthest position that is known. */
  readKnown(): Promise<void> {
    return this.readTo(this.#knownEnd);
  }

  /** Loads a snapshot, reads the log up to the snapshot's position, and calls `use` before any later entry is read. */
  withSnapshot<Loaded extends { position: number }>(
    load: () => Promise<Loaded>,
    use: (loaded: Loaded) => void,
  ): Promise<void> {
    return this.#afterOtherReads(async () => {
      for (;;) {
        const loaded = await load();
        await this.#readUpTo(loaded.position < this.position ? undefined : loaded.position);
        if (this.position === loaded.position) return use(loaded);
      }
    });
  }

  readonly #readAfterPause = coalesce(() => sleep(GATHER_MS).then(() => this.readKnown()));

  readonly #readToKnownEnd = coalesce(() =>
    this.#afterOtherReads(() => this.#readUpTo(this.#knownEnd)),
  );

  async #readUpTo(until: number | undefined): Promise<void> {
    for (let goal = until; goal === undefined || this.position < goal; ) {
      const { entries, end, rewound } = await this.parts.cluster.read(this.position, goal);
      if (rewound) {
        this.position = end;
        this.#knownEnd = end;
        this.parts.onRewind();
        goal = undefined;
        continue;
      }
      goal = Math.min(goal ?? end, end);
      if ((entries[0]?.position ?? end + 1) !== this.position + 1) {
        this.position = end;
        this.#knownEnd = end;
        return this.parts.onGap();
      }
      for (const entry of entries) {
        if (entry.position !== this.position + 1) break;
        this.position = entry.position;
        this.parts.onEntry(entry);
        await this.parts.slice.pause();
      }
    }
  }

  #afterOtherReads(work: () => Promise<void>): Promise<void> {
    const turn = this.#lastRead.then(work);
    this.#lastRead = turn.catch(() => {});
    return turn;
  }
}
