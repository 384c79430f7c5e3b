import { NONE } from "../../../board/artifact.js";
import type { Change } from "../../../store/change.js";
import { RoomWaiters } from "../../queue/room-waiters.js";

/** How many runs are queued in the whole cluster, read from a snapshot and then updated from the log. */
export class QueueCounts {
  /** It leaves out the runs of agents that no process offers. */
  total = 0;
  readonly #isServed: (agent: string) => boolean;
  #queued = new Map<string, number>();
  readonly #roomWaiters = new RoomWaiters();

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
    this.#roomWaiters.notify(this.total);
  }

  count({ queue, run, from }: Change): void {
    for (const { agent } of queue ?? NONE) this.#add(agent, 1);
    if (run) this.#add(run.agent, Number(run.status === "queued") - Number(from === "queued"));
    this.#roomWaiters.notify(this.total);
  }

  /** A promise to wait for while `limit` or more runs are queued. */
  waitForRoom(limit: number): Promise<void> | undefined {
    return this.#roomWaiters.wait(this.total, limit);
  }

  #add(agent: string, count: number): void {
    this.#queued.set(agent, this.of(agent) + count);
    if (this.#isServed(agent)) this.total += count;
  }
}
