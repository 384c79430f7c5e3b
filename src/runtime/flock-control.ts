import { FlockError } from "../board/errors.js";
import type { McpPool } from "../engine/mcp/pool.js";
import { setAlarm } from "../util/alarm.js";
import type { Committer } from "./commit/committer.js";
import type { Coordination } from "./coordination/coordination.js";
import type { StoreClaim } from "./coordination/store-claim.js";
import type { Deliveries } from "./delivery/deliveries.js";
import type { FlockComponent } from "./delivery/flock-component.js";
import type { FlockHooks } from "./delivery/flock-hooks.js";
import { CLOSED, type Events } from "./events/events.js";
import type { Lifecycle } from "./lifecycle/lifecycle.js";
import type { Origins } from "./origin/origins.js";
import type { ParkedRuns } from "./people/parked-runs.js";
import type { Sources } from "./publish/sources.js";
import type { RunQueue } from "./queue/run-queue.js";
import type { Suspects } from "./queue/suspects.js";
import type { Retention } from "./retention/retention.js";
import type { ActiveAttempts } from "./run/active-attempts.js";
import type { AgentHooks } from "./run/agent-hooks.js";
import type { Timers } from "./timers/timers.js";
import type { PendingCalls } from "./workflow/pending-calls.js";

interface Parts {
  readonly lifecycle: Lifecycle;
  readonly coordination: Coordination;
  readonly storeClaim: StoreClaim;
  readonly committer: Committer;
  readonly events: Events;
  readonly flockHooks: FlockHooks;
  readonly agentHooks: AgentHooks;
  readonly queue: RunQueue;
  readonly activeAttempts: ActiveAttempts;
  readonly deliveries: Deliveries;
  readonly parked: ParkedRuns;
  readonly timers: Timers;
  readonly sources: Sources;
  readonly origins: Origins;
  readonly suspects: Suspects;
  readonly calls: PendingCalls;
  readonly retention: Retention | undefined;
  readonly mcp: McpPool;
}

/** The steps by which a flock as a whole opens, starts, runs to idle and closes. */
export class FlockControl {
  /** The first error of the components that were there at the opening, which `start()` rejects with. */
  #initialized: Promise<{ thrown: unknown } | undefined> | undefined;
  #closing: Promise<void> | undefined;

  constructor(private readonly parts: Parts) {}

  /** What `Lifecycle.open` does. */
  async recover(): Promise<void> {
    const { flockHooks, coordination, retention } = this.parts;
    this.#initialized ??= flockHooks.initialize();
    await coordination.join();
    retention?.start();
  }

  addComponent(component: FlockComponent): void {
    const { flockHooks, lifecycle } = this.parts;
    flockHooks.add(component);
    if (lifecycle.state !== "new" || this.#initialized) void flockHooks.initialize();
  }

  async start(): Promise<void> {
    const { lifecycle, sources, coordination, timers } = this.parts;
    await lifecycle.open();
    const failure = await this.#initialized;
    if (failure) throw failure.thrown;
    lifecycle.markStarted();
    sources.start();
    // Only a flock that has been started may lead a scheduled agent, so a cluster has to be told.
    await coordination.onAgentsChanged();
    await timers.sync();
  }

  async runToIdle(flush: boolean, signal: AbortSignal): Promise<void> {
    const { lifecycle, deliveries, coordination, queue } = this.parts;
    await lifecycle.open();
    deliveries.retryPostponed("deferred");
    await coordination.runToIdle(flush, signal);
    if (queue.leftWork)
      throw new FlockError("closed", "The flock closed before its work was finished.");
  }

  /** Finishes what it can within `graceMs`, then lets go of everything. What is unfinished stays in the store. */
  close(graceMs: number): Promise<void> {
    this.#closing ??= this.#finishWork(graceMs).then(() => this.#releaseEverything());
    return this.#closing;
  }

  async #finishWork(graceMs: number): Promise<void> {
    const { lifecycle, coordination, queue, activeAttempts, sources, timers } = this.parts;
    lifecycle.markClosing();
    const grace = new AbortController();
    const overdue = new Promise<void>((resolve) =>
      grace.signal.addEventListener("abort", () => resolve()),
    );
    const cancelAlarm = setAlarm(Date.now() + graceMs, () => grace.abort());

    const sourcesStopped = sources.stop();
    await this.#logErrors("stopping the timers", () => timers.sync());
    await this.#logErrors("finishing the work", async () => {
      if (await lifecycle.wasOpened())
        await Promise.race([coordination.finish(grace.signal), overdue]);
      await Promise.race([activeAttempts.ended(activeAttempts.select()), overdue]);
    });

    queue.stop();
    const suspectsStopped = this.#logErrors("clearing the suspects", () =>
      this.parts.suspects.stop(),
    );
    activeAttempts.abandon(() => true, "The flock closed before this run finished.");
    await suspectsStopped;
    await Promise.race([sourcesStopped, overdue]);
    cancelAlarm();
  }

  async #releaseEverything(): Promise<void> {
    const { lifecycle, coordination, committer, deliveries, parked, calls, events } = this.parts;
    await this.#logErrors("leaving the board", () => coordination.leave());
    await committer.drained();
    lifecycle.markClosed();
    deliveries.forget();
    parked.forget();
    this.parts.origins.clear();
    for (const call of calls.all)
      call.interrupt(new FlockError("closed", "The flock closed before this workflow finished."));

    const { agentHooks, flockHooks, retention, mcp, storeClaim } = this.parts;
    await agentHooks.terminateAll();
    if (await lifecycle.wasOpened()) await flockHooks.shutdown();
    await retention?.stop();
    await this.#logErrors("closing the MCP connections", () => mcp.close());
    events.send(CLOSED, undefined);
    events.clear();
    await storeClaim.closeStore();
  }

  async #logErrors(what: string, work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.parts.events.logError(`While closing, ${what} failed`, error);
    }
  }
}
