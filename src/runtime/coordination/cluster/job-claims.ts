import { setImmediate as nextTurn } from "node:timers/promises";
import type { AgentRegistry } from "../../../agent/registry.js";
import { NONE, type StoredArtifact } from "../../../board/artifact.js";
import { type QueuedRun, queuedRecord, type RunRecord } from "../../../board/work.js";
import type { Change, ClaimTerms, CommitClaim } from "../../../store/change.js";
import type { Cluster } from "../../../store/cluster.js";
import type { Watcher } from "../../../store/shared-streams.js";
import { setAlarm } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import { addTo, type Multimap, removeFrom } from "../../../util/multimap.js";
import type { ClusterBudgets } from "../../budget/cluster-budgets.js";
import type { ClusterStreams } from "../../events/cluster-streams.js";
import type { Lifecycle } from "../../lifecycle/lifecycle.js";
import type { Job } from "../../queue/job.js";
import type { RunQueue } from "../../queue/run-queue.js";
import type { ActiveAttempts } from "../../run/active-attempts.js";
import type { QueueCounts } from "./queue-counts.js";

/** How often a paused flock that has runs to claim looks whether it has been resumed. */
const PAUSED_MS = 25;
/** After it has claimed a run that it cannot execute, a process has the store choose that agent's runs for this long. */
const SELECTIVE_MS = 60_000;
/** How often a process hands back one run before it lets the run fail. */
const MOST_HAND_BACKS = 20;

interface Claim {
  readonly record: RunRecord;
  /** The log's position when the record was read or written. It is infinite until that is known. */
  since: number;
  /** Whether a commit has ended the claim. If not, the store has to be told to release it. */
  ended: boolean;
}

/** A slot that is kept for a run which a commit under way queues and claims. */
export interface Reservation extends Claim, CommitClaim {
  readonly run: QueuedRun;
}

/** A request to the store for runs, while it is on its way. */
interface Request {
  /** A part of `#toAsk`. */
  readonly asked: ReadonlyMap<string, boolean>;
  readonly slots: number;
  /** The log position at which each run has last changed meanwhile. */
  readonly changed: Map<string, number>;
  /** The watchers that have begun meanwhile, which it may have missed. */
  readonly newWatchers: Watcher[];
}

const continuesWorkflow = ({ inputs }: QueuedRun) =>
  inputs.length !== 1 || inputs[0]?.parents.length !== 0;

interface Parts {
  readonly cluster: Cluster;
  readonly queueCounts: QueueCounts;
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  readonly queue: RunQueue;
  readonly clusterBudgets: ClusterBudgets;
  readonly clusterStreams: ClusterStreams;
  readonly activeAttempts: ActiveAttempts;
  readonly concurrency: number;
  leavesToOthers(artifact: StoredArtifact): boolean;
  isServedElsewhere(agent: string): boolean;
  warn(error: unknown): void;
}

/**
 * Claims runs, never more than can start at once, and hands them to the local queue. A run is claimed
 * from the cluster's queue, or by the very commit that queues it.
 */
export class JobClaims {
  /** The agents whose runs this process claims. */
  offered: ReadonlySet<string> = new Set();
  readonly #claims = new Set<Claim>();
  /** The same by run id. A run that was taken over and claimed again has two for a while. */
  readonly #claimsByRun: Multimap<string, Claim> = new Map();
  /** The claims that have yet to start because their commit is under way, by run id. */
  readonly #reserved = new Map<string, Reservation>();
  /** For each agent, how many of its claims have started. */
  readonly #started = new Map<string, number>();
  /** The agents that may have a due run, in the order in which to ask, and whether that run continues a workflow. */
  readonly #toAsk = new Map<string, boolean>();
  readonly #alarms = new Set<() => void>();
  /** The ids of runs to release with a delay. */
  readonly #delayed = new Set<string>();
  /** For each agent, until when its claims are selective. */
  readonly #selectiveUntil = new Map<string, number>();
  /** How often each run has been handed back, by id. */
  readonly #handedBack = new Map<string, number>();
  /** For each agent, until when its runs are left to other processes. */
  readonly #restsUntil = new Map<string, number>();
  #request: Request | undefined;
  /** Whether the store may list claims of this process that are not in `#claims`. */
  #needsRelease = false;
  #isReleasing = false;
  #cancelPause: (() => void) | undefined;

  constructor(private readonly parts: Parts) {}

  /** Follows the log: new runs may be claimed, and a claimed run that another commit has changed must not run here. */
  onLogged({ queue, run, watcher }: Change, position: number, own: boolean): void {
    if (watcher && !own) {
      this.#request?.newWatchers.push(watcher);
      this.#relayFor(watcher);
    }
    for (const queued of queue ?? NONE) {
      const reservation = this.#reserved.get(queued.id);
      if (reservation) reservation.since = position;
      else this.#askSoon(queued.agent, continuesWorkflow(queued));
    }
    if (!run) return;
    this.#request?.changed.set(run.id, position);
    this.#handedBack.delete(run.id);
    // The end of any run may be what an agent with a limit has waited for.
    if (run.status === "queued" || this.#isLimited(run.agent)) this.#askSoon(run.agent, true);
    if (run.status === "queued" && run.dueAt) this.#askAt(run.agent, run.dueAt);
    if (own && run.status !== "cancelled") return;
    for (const claim of this.#claimsByRun.get(run.id) ?? NONE) {
      if (claim.since >= position) continue;
      claim.ended = true;
      this.parts.queue.remove(({ id }) => id === run.id);
      this.parts.activeAttempts.abandon(
        ({ id }) => id === run.id,
        "Another process has taken over this run.",
      );
    }
  }

  /**
   * Chooses the runs that a change is to claim as it queues them, which spares them the way through
   * the cluster's queue. Pass the result to `startReserved` when the commit has ended in any way.
   *
   * The run that ends in the change leaves its slot to one of them. Beyond that, a process that shares
   * an agent with others takes a run only if it has none, so that work still spreads.
   */
  reserve({ queue, run, from }: Change): Reservation[] | undefined {
    const { lifecycle, concurrency, isServedElsewhere } = this.parts;
    // A release that is under way would take the new claims for stale ones.
    if (!queue || !lifecycle.mayStartRuns || lifecycle.isEnding || this.#isReleasing)
      return undefined;
    const reservations: Reservation[] = [];
    const freesSlot = from === "queued" && run !== undefined && this.#claimsByRun.has(run.id);
    for (const queued of queue) {
      const taken = this.#claims.size + (this.#request?.slots ?? 0) - Number(freesSlot);
      const hasSlot =
        (freesSlot && reservations.length === 0) ||
        taken < (isServedElsewhere(queued.agent) ? 1 : concurrency);
      if (!hasSlot || !this.#maySkipQueue(queued)) continue;
      const record = queuedRecord(queued);
      const reservation = { runId: queued.id, run: queued, record, since: Infinity, ended: false };
      reservations.push(reservation);
      this.#add(reservation);
      this.#reserved.set(queued.id, reservation);
    }
    return reservations.length > 0 ? reservations : undefined;
  }

  /** Call once the log has been read as far as the commit, so that listeners hear of a run's inputs before it starts. */
  startReserved(reservations: readonly Reservation[]): void {
    for (const reservation of reservations) {
      const { run, terms, since, ended } = reservation;
      if (this.#reserved.get(run.id) === reservation) this.#reserved.delete(run.id);
      if (terms && since !== Infinity && !ended) this.#start(reservation, run, terms, false);
      else {
        this.#forget(reservation);
        this.#askSoon(run.agent, continuesWorkflow(run));
      }
    }
  }

  /** This process has committed a run's new record, and that has ended its claim. */
  onCommitted({ id, status, attempts }: RunRecord): void {
    for (const claim of this.#claimsByRun.get(id) ?? NONE)
      claim.ended ||= status !== "queued" || attempts > claim.record.attempts;
  }

  /**
   * Call when a run has turned out to need newer code. Says whether to leave its failure uncommitted,
   * so that its claim is released. The agent's other runs may need that code too, so they are left alone for a while.
   */
  handBack({ id, agent }: RunRecord): boolean {
    const count = (this.#handedBack.get(id) ?? 0) + 1;
    if (count > MOST_HAND_BACKS) return false;
    this.#handedBack.set(id, count);
    this.#restsUntil.set(agent, performance.now() + this.parts.cluster.renewMs);
    return true;
  }

  /** Asks for the runs of every agent, in case a notification was missed. With `check`, it also releases stale claims. */
  poll(check = false): void {
    this.#needsRelease ||= check && this.offered.size > 0;
    for (const agent of this.offered) this.#askSoon(agent, false);
    this.#wake();
  }

  /** Resolves when no claim is under way, nor will be. */
  async stop(): Promise<void> {
    this.offered = new Set();
    await this.#releaseAndClaim().catch(() => {});
    this.#cancelPause?.();
    for (const cancel of this.#alarms) cancel();
  }

  /** Only the store can apply a limit or keep an order. Nor may a run overtake one that a claim would take first. */
  #maySkipQueue(run: QueuedRun): boolean {
    const { registry, queueCounts, leavesToOthers } = this.parts;
    if (!this.offered.has(run.agent) || this.#isLimited(run.agent) || this.#rests(run.agent))
      return false;
    if (!registry.declares(run) || run.inputs.some(leavesToOthers)) return false;
    for (const [agent, continuing] of [...this.#toAsk, ...(this.#request?.asked ?? NONE)]) {
      const goesFirst = continuing || agent === run.agent || !continuesWorkflow(run);
      if (goesFirst && queueCounts.of(agent) > (this.#started.get(agent) ?? 0)) return false;
    }
    return true;
  }

  #rests(agent: string): boolean {
    return performance.now() < (this.#restsUntil.get(agent) ?? 0);
  }

  #askAt(agent: string, dueAt: number): void {
    if (!this.offered.has(agent)) return;
    const cancel = setAlarm(dueAt + 1, () => {
      this.#alarms.delete(cancel);
      this.#askSoon(agent, true);
    });
    this.#alarms.add(cancel);
  }

  #askSoon(agent: string, continuing: boolean): void {
    if (!this.offered.has(agent) || this.parts.queueCounts.of(agent) === 0) return;
    this.#toAsk.set(agent, continuing || this.#toAsk.get(agent) === true);
    this.#wake();
  }

  #wake(): void {
    if (!this.parts.lifecycle.isStopped) this.#releaseAndClaim().catch(this.parts.warn);
  }

  readonly #releaseAndClaim = coalesce(async () => {
    const { lifecycle, queue } = this.parts;
    // Workers that come free together get their runs in one claim.
    await nextTurn();
    if (lifecycle.isStopped) return;
    if (lifecycle.paused) queue.remove(() => true);
    try {
      if (this.#needsRelease) await this.#releaseStale();
      if (lifecycle.mayStartRuns) return await this.#claim();
    } catch (error) {
      // A claim may have been written though its answer was lost.
      this.#needsRelease = true;
      throw error;
    }
    this.#cancelPause?.();
    if (this.#toAsk.size > 0)
      this.#cancelPause = setAlarm(Date.now() + PAUSED_MS, () => this.#wake(), false);
  });

  async #releaseStale(): Promise<void> {
    const delayed = [...this.#delayed];
    this.#needsRelease = false;
    this.#delayed.clear();
    this.#isReleasing = true;
    const keep = [...this.#claims].map(({ record }) => record.id);
    await this.parts.cluster.releaseRuns(keep, delayed).finally(() => {
      this.#isReleasing = false;
    });
  }

  async #claim(): Promise<void> {
    const free = this.parts.concurrency - this.#claims.size;
    if (free <= 0) return;
    // Started workflows go before new ones, so that first results come early.
    const asked = [...this.#toAsk]
      .filter(([agent]) => this.offered.has(agent) && this.parts.queueCounts.of(agent) > 0)
      .filter(([agent]) => !this.#rests(agent))
      .sort(([, a], [, b]) => Number(b) - Number(a));
    this.#toAsk.clear();
    if (asked.length === 0) return;

    const changed = new Map<string, number>();
    const newWatchers: Watcher[] = [];
    this.#request = { asked: new Map(asked), slots: free, changed, newWatchers };
    const wanted = asked.map(([agent]) => ({
      agent,
      limit: this.#limitOf(agent),
      perKey: this.parts.registry.agents.get(agent)?.concurrencyBy !== undefined,
      inTurns: this.parts.registry.agents.get(agent)?.conversation !== undefined,
      queued: this.parts.queueCounts.of(agent),
      running: this.#started.get(agent) ?? 0,
      selective: performance.now() < (this.#selectiveUntil.get(agent) ?? 0),
    }));
    const { runs, position, more } = await this.parts.cluster
      .claimRuns(wanted, free)
      .finally(() => {
        this.#request = undefined;
      });
    const selective = new Set(wanted.flatMap((each) => (each.selective ? each.agent : [])));
    for (const { record, inputs, terms } of runs) {
      if ((changed.get(record.id) ?? 0) > position) continue;
      const claim = { record, since: position, ended: false };
      this.#start(claim, { ...record, inputs }, terms, selective.has(record.agent));
    }
    for (const watcher of newWatchers) this.#relayFor(watcher);
    // Agents that the claim did not get to are asked first next time, ahead of those that have more.
    for (const had of [undefined, true]) {
      for (const [agent, continuing] of asked)
        if (more.get(agent) === had) this.#askSoon(agent, continuing);
    }
  }

  #start(claim: Claim, job: Job, { budgets, watched }: ClaimTerms, wasSelective: boolean): void {
    const { registry, lifecycle, queue, clusterStreams } = this.parts;
    const { record } = claim;
    const canRun = registry.declares(job) && !job.inputs.some(this.parts.leavesToOthers);
    // The store passes over such runs from now on, so the first ones can go straight to another process.
    const needsDelay = canRun || wasSelective;
    if (!canRun) this.#selectiveUntil.set(record.agent, performance.now() + SELECTIVE_MS);
    const untrack = budgets && this.parts.clusterBudgets.track(job, budgets);
    if (watched) clusterStreams.startRelaying(record, watched.partial);
    const releaseClaim = () => {
      untrack?.();
      this.#countStarted(record.agent, -1);
      this.#forget(claim);
      // A run that could not start or commit here must not be claimed again at once.
      if (!claim.ended && needsDelay && registry.agents.has(record.agent) && lifecycle.mayStartRuns)
        this.#delayed.add(record.id);
      if (!canRun || this.#isLimited(record.agent)) this.#askSoon(record.agent, true);
    };
    this.#add(claim);
    this.#countStarted(record.agent, 1);
    if (canRun) queue.push({ ...job, releaseClaim });
    else releaseClaim();
    if (lifecycle.paused) this.#wake();
  }

  #add(claim: Claim): void {
    this.#claims.add(claim);
    addTo(this.#claimsByRun, claim.record.id, claim);
  }

  #forget(claim: Claim): void {
    this.parts.clusterStreams.stopRelaying(claim.record.id);
    this.#claims.delete(claim);
    removeFrom(this.#claimsByRun, claim.record.id, claim);
    this.#needsRelease ||= !claim.ended;
    if (this.#needsRelease || this.#toAsk.size > 0 || this.parts.lifecycle.paused) this.#wake();
  }

  #countStarted(agent: string, change: number): void {
    const count = (this.#started.get(agent) ?? 0) + change;
    if (count === 0) this.#started.delete(agent);
    else this.#started.set(agent, count);
  }

  #relayFor({ correlationId, partial }: Watcher): void {
    for (const { record } of this.#claims) {
      if (record.correlationId === correlationId)
        this.parts.clusterStreams.startRelaying(record, partial);
    }
  }

  /** Whether a run of the agent may have to wait for another to end. */
  #isLimited(agent: string): boolean {
    const definition = this.parts.registry.agents.get(agent);
    return this.#limitOf(agent) !== Infinity || definition?.conversation !== undefined;
  }

  #limitOf(agent: string): number {
    return this.parts.registry.agents.get(agent)?.maxConcurrency ?? Infinity;
  }
}
