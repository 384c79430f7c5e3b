import type { Cluster, LogEntry } from "../../../store/cluster.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { TimeSlice } from "../../../util/time-slice.js";

const GATHER_MS = 25;

/** Who hears the log. */
interface Audience {
  hear(entry: LogEntry): void;
  /** Entries are missing: they were trimmed while this process was away, or the board was replaced. */
  missed(): void;
}

/** Reads every entry of the cluster's log once, in order. */
export class Feed {
  position = 0;
  readonly #cluster: Cluster;
  readonly #slice: TimeSlice;
  readonly #audience: Audience;
  #heardOf = 0;
  #line: Promise<unknown> = Promise.resolve();

  constructor(cluster: Cluster, slice: TimeSlice, audience: Audience) {
    this.#cluster = cluster;
    this.#slice = slice;
    this.#audience = audience;
  }

  /** Reads all that has been committed by now. */
  readonly catchUp = coalesce(() => this.#inTurn(() => this.#readUpTo(undefined)));

  /** Reads up to a position that the log is known to have reached. */
  async reach(position: number): Promise<void> {
    if (position <= this.position) return;
    this.#heardOf = Math.max(this.#heardOf, position);
    await this.#follow();
  }

  /** Like `reach`, but lets more entries gather first: one long read costs far less than many short ones. */
  reachSoon(position: number): Promise<void> {
    this.#heardOf = Math.max(this.#heardOf, position);
    return this.#gather();
  }

  /** Reads up to the furthest position it has heard of. */
  reachKnown(): Promise<void> {
    return this.reach(this.#heardOf);
  }

  /** Loads something of the board, and uses it exactly when the feed stands where it was read. */
  joinUp<Loaded extends { position: number }>(
    load: () => Promise<Loaded>,
    use: (loaded: Loaded) => void,
  ): Promise<void> {
    return this.#inTurn(async () => {
      for (;;) {
        const loaded = await load();
        await this.#readUpTo(loaded.position < this.position ? undefined : loaded.position);
        if (this.position === loaded.position) return use(loaded);
      }
    });
  }

  readonly #gather = coalesce(() => sleep(GATHER_MS).then(() => this.reachKnown()));

  readonly #follow = coalesce(() => this.#inTurn(() => this.#readUpTo(this.#heardOf)));

  async #readUpTo(until: number | undefined): Promise<void> {
    for (let goal = until; goal === undefined || this.position < goal; ) {
      const { entries, end } = await this.#cluster.read(this.position, goal);
      goal = Math.min(goal ?? end, end);
      if ((entries[0]?.position ?? end + 1) !== this.position + 1) {
        this.position = end;
        this.#heardOf = end;
        return this.#audience.missed();
      }
      for (const entry of entries) {
        if (entry.position !== this.position + 1) break;
        this.position = entry.position;
        this.#audience.hear(entry);
        await this.#slice.pause();
      }
    }
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const turn = this.#line.then(work);
    this.#line = turn.catch(() => {});
    return turn;
  }
}
