import { NONE } from "../../../board/artifact.js";
import type { Change } from "../../../store/change.js";

/** How many runs are queued in the whole cluster, kept up from the log between snapshots. */
export class Census {
  /** Without the runs of agents that nobody offers. */
  total = 0;
  readonly #isServed: (agent: string) => boolean;
  #queued = new Map<string, number>();
  #waiters: { mark: number; resolve(): void }[] = [];

  constructor(isServed: (agent: string) => boolean) {
    this.#isServed = isServed;
  }

  of(agent: string): number {
    return this.#queued.get(agent) ?? 0;
  }

  reset(queued: ReadonlyMap<string, number> = this.#queued): void {
    this.#queued = new Map(queued);
    this.total = 0;
    for (const [agent, count] of queued) if (this.#isServed(agent)) this.total += count;
    this.#offerRoom();
  }

  count({ queue, run, from }: Change): void {
    for (const { agent } of queue ?? NONE) this.#add(agent, 1);
    if (run) this.#add(run.agent, Number(run.status === "queued") - Number(from === "queued"));
    if (this.#waiters.length > 0) this.#offerRoom();
  }

  /** A promise to wait for while `mark` or more are queued. */
  room(mark: number): Promise<void> | undefined {
    if (this.total < mark) return undefined;
    return new Promise((resolve) => this.#waiters.push({ mark, resolve }));
  }

  #add(agent: string, count: number): void {
    this.#queued.set(agent, this.of(agent) + count);
    if (this.#isServed(agent)) this.total += count;
  }

  #offerRoom(): void {
    this.#waiters = this.#waiters.filter(({ mark, resolve }) => this.total > mark / 2 || resolve());
  }
}
