import { type Limits, limitExceeded } from "../../board/limits.js";
import type { StoreBackend } from "../../store/backend.js";
import { onAbort } from "../../util/abort.js";
import { setAlarm } from "../../util/alarm.js";
import { Channel } from "../../util/channel.js";
import type { ClusterStreams } from "../events/cluster-streams.js";
import { CLOSED, type Events, type WorkflowListener } from "../events/events.js";
import type { Lifecycle } from "../lifecycle/lifecycle.js";
import type { StreamEvent } from "./run-call.js";
import { hasTimedWait, type TimedWaitParts } from "./timed-waits.js";

/** Work can also end without an event of its workflow, as when its agent's process goes. */
const LOOK_AGAIN_MS = 1000;

export const RUN_ENDS: readonly string[] = [
  "run:completed",
  "run:failed",
  "run:cancelled",
  "run:waiting",
];

/** Options of `follow`. */
export interface FollowOptions {
  /** Ends the events, and cancels nothing. */
  signal?: AbortSignal;
  /** Also yields `run:partial` events, with each model's answer so far, from its start. Default `false`. */
  partial?: boolean;
}

export interface FollowerParts extends TimedWaitParts {
  readonly backend: StoreBackend;
  readonly events: Events;
  readonly lifecycle: Lifecycle;
  readonly limits: Limits;
  readonly clusterStreams: ClusterStreams | undefined;
  /** A promise to wait for if changes committed so far may not have made their events yet. */
  catchUp(): Promise<void> | undefined;
}

/** `follow()`: the events of one workflow, from now until it rests. */
export class Follower implements AsyncIterableIterator<StreamEvent> {
  /** Resolves once other processes relay their events too. */
  readonly ready: Promise<void>;
  readonly #parts: FollowerParts;
  readonly #correlationId: string;
  readonly #channel = new Channel<StreamEvent>(() => this.#end());
  readonly #listener: Pick<WorkflowListener, "hear"> & { partial: boolean };
  readonly #stops: (() => void)[];
  /** The runs that were queued at the last look, and have not ended since. */
  #awaited = new Set<string>();
  /** Rises with each event that may change what work there is. */
  #version = 0;
  #wake: (() => void) | undefined;
  #isRead = false;
  #hasEnded = false;

  constructor(parts: FollowerParts, correlationId: string, partial: boolean) {
    this.#parts = parts;
    this.#correlationId = correlationId;
    this.#listener = { partial, hear: (event) => this.#hear(event as StreamEvent) };
    this.#stops = [
      parts.events.follow(correlationId, this.#listener),
      parts.events.add(CLOSED, () => this.#end()),
    ];
    this.ready = this.#join().catch((error) => this.#end(error));
  }

  get hasEnded(): boolean {
    return this.#hasEnded;
  }

  /** Takes no more `run:partial` events, and drops those that have not been read. */
  dropPartials(): void {
    this.#listener.partial = false;
    this.#channel.discard(({ type }) => type === "run:partial");
  }

  endOn(signal: AbortSignal | undefined): this {
    this.#stops.push(onAbort(signal, () => this.#end()));
    if (signal?.aborted) void this.return();
    return this;
  }

  /** Rest is looked for only from the first read, so a caller can follow a parked workflow and then wake it. */
  next(): Promise<IteratorResult<StreamEvent, undefined>> {
    if (!this.#isRead) {
      this.#isRead = true;
      this.#waitUntilAtRest().then(
        () => this.#end(),
        (error) => this.#end(error),
      );
    }
    return this.#channel.next();
  }

  return(): Promise<IteratorResult<StreamEvent, undefined>> {
    return this.#channel.return();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #join(): Promise<void> {
    const { lifecycle, clusterStreams } = this.#parts;
    if (lifecycle.state !== "open") await lifecycle.open();
    if (!clusterStreams || this.#hasEnded) return;
    const { written, stop } = clusterStreams.watch(this.#correlationId, this.#listener.partial);
    this.#stops.push(stop);
    await written;
  }

  #hear(event: StreamEvent): void {
    const { limits } = this.#parts;
    if (this.#channel.buffered >= limits.waitingArtifacts) {
      const problem = "The reader of follow() has fallen too far behind";
      this.#end(limitExceeded(problem, "waitingArtifacts", limits));
      return;
    }
    this.#channel.push(event);
    if (event.type === "run:chunk" || event.type === "run:partial" || event.type === "log") return;
    this.#version++;
    if (RUN_ENDS.includes(event.type) && "runId" in event.data)
      this.#awaited.delete(event.data.runId);
    if (this.#awaited.size === 0) this.#wake?.();
  }

  async #waitUntilAtRest(): Promise<void> {
    const { backend, waits, waitForMatching, catchUp } = this.#parts;
    const query = { correlationId: this.#correlationId };
    await this.ready;
    while (!this.#hasEnded) {
      const version = this.#version;
      // Work moves from deliveries to runs, so reading in this order misses none.
      const deliveries = await backend.deliveries(query);
      if (deliveries.length > 0) await waitForMatching();
      const isTimed = await hasTimedWait(this.#parts, deliveries);
      const queued = await backend.runs({ ...query, statuses: ["queued"] });
      this.#awaited = new Set(queued.filter((run) => waits.isServed(run)).map(({ id }) => id));
      const willGoOn = isTimed || this.#awaited.size > 0;
      await catchUp();
      if (version === this.#version && !willGoOn) return;
      if (version === this.#version || this.#awaited.size > 0) await this.#nextChange();
    }
  }

  #nextChange(): Promise<void> | undefined {
    if (this.#hasEnded) return undefined;
    return new Promise((resolve) => {
      const cancelAlarm = setAlarm(Date.now() + LOOK_AGAIN_MS, resolve);
      this.#wake = () => {
        cancelAlarm();
        resolve();
      };
    });
  }

  #end(error?: unknown): void {
    this.#hasEnded = true;
    for (const stop of this.#stops.splice(0)) stop();
    this.#channel.end(error);
    this.#wake?.();
  }
}
