/*
 * How processes share one board.
 *
 * Every commit is also an entry in a log, and every process reads the whole log in order
 * (`LogReader`). Each entry goes through the same `followCommit` as a local commit does on other
 * stores, so events, reports and `run()` work alike wherever a run took place.
 *
 * A process says which agents it has in a lease that it renews (`Lease`). For each agent, one
 * process is the leader and keeps its matchers, timer and request timeouts (`Leadership`). Queued
 * runs belong to nobody: any process with the agent and a free worker claims them (`JobClaims`).
 * The process that queues a run may do so in that very commit.
 *
 * An example. Processes P and Q both declare "reviewer", which consumes (Bugs, Risks). P leads it.
 *
 *   entry 7  Q commits a Bugs, with a delivery to "reviewer". Both read it. P puts it in the gate.
 *   entry 8  P commits a Risks, with its delivery. P reads it, and the gate is complete.
 *   entry 9  P commits that: both deliveries are settled, and one run is queued.
 *            P has no free worker. Q reads the entry and claims the run.
 *   entry 10 Q commits the Review. P reads it, and a `run()` that waits in P returns.
 *
 * If P dies after entry 7, its lease runs out and Q becomes the leader. Q loads the open deliveries
 * as they stood at one position of the log, and goes on reading from there. If P was only slow, and
 * still commits entry 9 after Q has, the store refuses it, because those deliveries are no longer
 * open. Leases only save work: that refusal is what keeps results from being committed twice.
 */

import type { StoredArtifact } from "../../../board/artifact.js";
import { FlockError } from "../../../board/errors.js";
import { needsNewerCode } from "../../../board/read.js";
import type { Change, Refusal } from "../../../store/change.js";
import type { Cluster, LeaseState, LogEntry, Member } from "../../../store/cluster.js";
import { isTransient } from "../../../store/errors.js";
import { CONFLICT } from "../../../store/outcome.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { TimeSlice } from "../../../util/time-slice.js";
import type { ClusterBudgets } from "../../budget/cluster-budgets.js";
import { idsOf, withdrawsDeliveries } from "../../commit/records.js";
import type { Router } from "../../commit/router.js";
import { isRunOutcome, type WriteRetries } from "../../commit/write-retries.js";
import type { ClusterStreams } from "../../events/cluster-streams.js";
import { withConcurrencyKey } from "../../queue/concurrency-key.js";
import type { WaitingList } from "../../report/report.js";
import type { Timers } from "../../timers/timers.js";
import type { CoordinatedParts, Coordination } from "../coordination.js";
import { Barriers } from "./barriers.js";
import { JobClaims } from "./job-claims.js";
import { isMatcherDecision, Leadership } from "./leadership.js";
import { Lease } from "./lease.js";
import { LogReader } from "./log-reader.js";
import { OutboxRelay } from "./outbox-relay.js";
import { QueueCounts } from "./queue-counts.js";
import { Upkeep } from "./upkeep.js";

const LONGEST_POLL = 1000;
/** A clock that differs from the store's by more than this is reported. */
const TOLERATED_SKEW_MS = 1000;
/** With this many runs queued or under way, throughput matters more than reading others' entries at once. */
const LONG_BACKLOG = 100;

/** A matcher decided on deliveries that were no longer all open. */
class OutdatedDecision extends Error {}

interface Parts extends CoordinatedParts {
  readonly cluster: Cluster;
  readonly timers: Timers;
  readonly router: Router;
  readonly clusterBudgets: ClusterBudgets;
  readonly clusterStreams: ClusterStreams;
  readonly writeRetries: WriteRetries;
  readonly slice: TimeSlice;
  readonly concurrency: number;
}

/** This process's part in a cluster. */
export class ClusterMember implements Coordination {
  readonly #upkeep: Upkeep;
  readonly #log: LogReader;
  readonly #queueCounts: QueueCounts;
  readonly #lease: Lease;
  readonly #leadership: Leadership;
  readonly #claims: JobClaims;
  readonly #barriers: Barriers;
  readonly #outbox: OutboxRelay;
  readonly #member: Member;
  #isSkewed = false;
  #needsRepair = false;
  /** How many callers wait for the cluster to be idle, or for the list that ends their report. */
  #pendingReports = 0;

  constructor(private readonly parts: Parts) {
    const { cluster, registry, lifecycle, activity, committer, flockHooks, matchers } = parts;
    const upkeep = new Upkeep(parts.events);
    const log = new LogReader({
      cluster,
      slice: parts.slice,
      onEntry: (entry) => this.#onEntry(entry),
      onGap: () => this.#onGap(),
      onRewind: () => this.#onRewind(),
    });
    const queueCounts = new QueueCounts(
      (agent) => registry.agents.has(agent) || this.isServedElsewhere(agent),
    );
    this.#upkeep = upkeep;
    this.#log = log;
    this.#queueCounts = queueCounts;
    this.#lease = new Lease({
      cluster,
      log,
      registry,
      lifecycle,
      onRenewed: (state) => this.#onRenewed(state),
    });
    this.#claims = new JobClaims({
      cluster,
      queueCounts,
      registry,
      lifecycle,
      queue: parts.queue,
      clusterBudgets: parts.clusterBudgets,
      clusterStreams: parts.clusterStreams,
      activeAttempts: parts.activeAttempts,
      concurrency: parts.concurrency,
      leavesToOthers: (artifact) => this.leavesToOthers(artifact),
      isServedElsewhere: (agent) => this.isServedElsewhere(agent),
      warn: upkeep.warn,
    });
    this.#leadership = new Leadership({
      cluster,
      log,
      activity,
      committer,
      flockHooks,
      matchers,
      deliveries: parts.deliveries,
      parked: parts.parked,
      timers: parts.timers,
      onSnapshot: ({ queued }) => {
        queueCounts.reset(queued);
        this.#claims.poll();
      },
    });
    const { waits, router } = parts;
    const outbox = new OutboxRelay({ outbox: cluster.outbox, router, committer, lifecycle });
    this.#outbox = outbox;
    this.#barriers = new Barriers({ cluster, log, outbox, registry, lifecycle, activity, waits });
    this.#member = {
      consumersOf: (type) =>
        new Map(
          registry.graph
            .consumersOf(type)
            .map(({ name, subscriptions }) => [name, subscriptions.map(({ key }) => key)]),
        ),
      queuedRunsOf: (agent) => queueCounts.of(agent),
      logReached: (position, isOwn) =>
        upkeep.run(() =>
          isOwn || queueCounts.total < LONG_BACKLOG
            ? log.readTo(position)
            : log.readToSoon(position),
        ),
      membersChanged: () => upkeep.run(() => this.#lease.renew()),
      outboxFilled: () => upkeep.run(outbox.drain),
      commitsDelayed: (error, ended) => parts.writeRetries.holdRunsUntil(error, ended),
      warn: (message) => parts.events.log({ level: "warn", message }),
    };
  }

  async join(): Promise<void> {
    const { cluster, storeClaim } = this.parts;
    const position = await cluster.join(this.#member);
    await storeClaim.acquire();
    if (!this.#upkeep.isOn) {
      const { renewMs } = cluster;
      const trim = coalesce(() => cluster.trim());
      this.#upkeep.isOn = true;
      this.#log.position = position;
      this.#upkeep.every(renewMs, () => this.#lease.renew());
      this.#upkeep.every(renewMs, () => this.#loadSnapshot().then(() => this.#claims.poll(true)));
      this.#upkeep.every(renewMs, trim);
      this.#upkeep.every(Math.min(renewMs, LONGEST_POLL), () =>
        this.#log.catchUp().then(() => this.#claims.poll()),
      );
      this.#upkeep.every(Math.min(renewMs, LONGEST_POLL), this.#outbox.drain);
      this.#upkeep.every(renewMs, this.#repair);
    }
    await this.#lease.renew();
    await this.#loadSnapshot();
  }

  async write(change: Change): Promise<Refusal | undefined> {
    if (this.#handsBack(change)) return CONFLICT;
    const published = change.run ? undefined : change.artifacts?.[0];
    const call = published && this.parts.calls.concernedWithArtifact(published)[0];
    const caller = call?.rootId === published?.id ? call : undefined;
    const watcher = caller?.listener && {
      id: caller.rootId,
      correlationId: caller.correlationId,
      partial: caller.partial,
    };
    const maker = change.run ?? change.during;
    if (maker) void this.parts.clusterStreams.flush(maker.id);
    const budgets = this.parts.clusterBudgets.scopeOf(change, caller?.account);
    const { agents } = this.parts.registry;
    const queue = change.queue?.map((run) => withConcurrencyKey(agents.get(run.agent), run));
    const refusal = await this.#commit({ ...change, queue, watcher, ...(budgets && { budgets }) });
    // As on any store, this flock has followed a publication by the time `publish` resolves.
    if (published && this.#upkeep.isOn) await this.#log.readKnown().catch(this.#upkeep.warn);
    return refusal;
  }

  /** A matcher's decision needs no retry, because the leader loads its deliveries again. */
  needsRetry(change: Change): boolean {
    return isRunOutcome(change) && !isMatcherDecision(change);
  }

  /** The change itself reaches `followCommit` through the log, in its place among those of other processes. */
  onWritten({ run }: Change): void {
    if (run) this.#claims.onCommitted(run);
  }

  /** The commit has added their jobs to the cluster's queue. */
  dispatch(): void {}

  leads(agent: string): boolean {
    return this.#leadership.has(agent);
  }

  leavesToOthers({ type, writtenAs }: StoredArtifact): boolean {
    const { registry, events } = this.parts;
    if (writtenAs.version <= (registry.types.get(type)?.version ?? Infinity)) return false;
    events.warnOnce(
      `The board holds version ${writtenAs.version} of ${type}, which this process cannot read. Work on it waits for a process that can.`,
    );
    return true;
  }

  isServedElsewhere(agent: string): boolean {
    return this.#lease.others.has(agent);
  }

  onAgentsChanged(): Promise<void> {
    return this.parts.activity.during(async () => {
      if (!this.#upkeep.isOn) return;
      await this.#lease
        .renew()
        .then(() => this.#loadSnapshot())
        .catch(this.#upkeep.warn);
    });
  }

  async retire(agent: string): Promise<boolean> {
    const { registry, cluster, cancellations } = this.parts;
    await this.#lease.renew();
    if (this.isServedElsewhere(agent)) return true;
    const wasRegistered = !registry.agents.has(agent) && (await cluster.unregister(agent));
    return (await cancellations.dropWorkOf(agent)) > 0 || wasRegistered;
  }

  /** The work is taken up again soon: a run's claim is released, and a leader reloads its agent. */
  onCommitFailed(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void {
    if (thrown instanceof OutdatedDecision) this.#upkeep.run(() => this.#loadSnapshot());
    else if (isTransient(thrown)) this.#upkeep.warn(thrown);
    else this.parts.reporter.fail(agent, thrown, idsOf(inputs));
  }

  runningIds(): Promise<readonly string[]> {
    return this.parts.cluster.claimedRunIds();
  }

  queuedRuns(): number {
    return this.#queueCounts.total;
  }

  waitForRoom(limit: number): Promise<void> | undefined {
    return this.#queueCounts.waitForRoom(limit);
  }

  catchUp(): Promise<void> | undefined {
    return this.#upkeep.isOn ? this.#log.catchUp() : undefined;
  }

  async waitForMatching(): Promise<void> {
    if (this.#upkeep.isOn) await this.#barriers.waitForMatching();
    if (!this.parts.lifecycle.isStopped) return;
    // The wait was cut short, so a call must not take its open deliveries for work at rest.
    const error = new FlockError("closed", "The flock closed before this workflow finished.");
    for (const call of this.parts.calls.all) call.interrupt(error);
  }

  async runToIdle(flush: boolean, signal: AbortSignal): Promise<void> {
    const everyAgent = () => [...this.#lease.offered, ...this.#lease.others.keys()];
    do {
      const isIdle = await this.#whileReporting(() => this.#barriers.waitForIdle(signal));
      if (signal.aborted) return;
      if (!isIdle)
        throw new FlockError("closed", "The flock closed before the cluster's work was finished.");
    } while (flush && (await this.#barriers.flush(everyAgent())));
  }

  async listWaiting(limit: number): Promise<WaitingList> {
    const all = await this.#whileReporting(() => this.parts.waits.inStore());
    return { list: all.slice(0, limit), total: all.length };
  }

  /** Finishes the work of the agents and subscriptions that no other process will go on running, and waits for its own `run()` calls. */
  async finish(signal: AbortSignal): Promise<void> {
    const { calls, lifecycle } = this.parts;
    const own = () => this.#lease.offered;
    await this.#lease.renew();
    do await this.#barriers.waitForIdle(signal, "own");
    while (!signal.aborted && (await this.#barriers.flush(own())));
    const hasCallers = () =>
      this.#lease.others.size > 0
        ? calls.all.size > 0
        : calls.all.size + this.#pendingReports > 0 && !lifecycle.paused && own().length > 0;
    while (hasCallers() && !signal.aborted) await sleep(10);
  }

  async leave(): Promise<void> {
    if (!this.#upkeep.isOn) return;
    const { cluster, committer } = this.parts;
    this.#upkeep.stop();
    cluster.stopWaiting();
    this.#leadership.update(new Map());
    await Promise.all([
      this.#lease.end(),
      this.#claims.stop(),
      committer.drained(),
      this.parts.clusterBudgets.charged(),
    ]);
    try {
      await this.#log.catchUp();
      await cluster.leave();
    } finally {
      this.#queueCounts.reset(new Map());
    }
  }

  /** A run can meet a newer payload beyond its inputs too, in its context or as a timer's input. */
  #handsBack({ run, from, thrown }: Change): boolean {
    if (!run || from !== "queued" || !needsNewerCode(thrown) || !this.#claims.handBack(run))
      return false;
    this.parts.events.warnOnce(
      `Agent "${run.agent}" has read a payload that newer code wrote. Such runs are handed back, for a process that has that code.`,
    );
    return true;
  }

  async #commit(change: Change): Promise<Refusal | undefined> {
    const claims = this.#claims.reserve(change);
    try {
      const refusal = await this.parts.backend.commit(claims ? { ...change, claims } : change);
      if (refusal && isMatcherDecision(change)) throw new OutdatedDecision();
      return refusal;
    } catch (error) {
      if (isMatcherDecision(change)) this.#leadership.invalidate(change.settle?.[0]?.agent);
      throw error;
    } finally {
      if (claims) {
        const read = this.#log.readKnown().catch(this.#upkeep.warn);
        void read.then(() => this.#claims.startReserved(claims));
      }
    }
  }

  async #whileReporting<Result>(work: () => Promise<Result>): Promise<Result> {
    this.#pendingReports++;
    try {
      return await work();
    } finally {
      this.#pendingReports--;
    }
  }

  #onEntry(entry: LogEntry): void {
    const { activity, events, calls, followCommit } = this.parts;
    activity.begin();
    const neededLoad = this.#leadership.needsLoad;
    const concernsMatchers = this.#leadership.onEntry(entry);
    this.#barriers.onEntry(entry);
    for (const change of entry.changes) {
      if (change.relayed) {
        if (!entry.own) this.parts.clusterStreams.receive(change.relayed);
        continue;
      }
      this.#queueCounts.count(change);
      try {
        followCommit(change);
      } catch (error) {
        events.logError("Following a commit failed", error);
      }
      this.#claims.onLogged(change, entry.position, entry.own);
      // A cancellation can send other workflows' artifacts from a timed batch back to their gate.
      if (withdrawsDeliveries(change)) for (const call of calls.all) call.markChanged();
    }
    // Any commit may be the one that ends a gather's wait.
    if (concernsMatchers || this.parts.registry.graph.hasGathers)
      this.#upkeep.run(() => this.#leadership.reportProgress());
    if (!neededLoad && this.#leadership.needsLoad) this.#upkeep.run(() => this.#loadSnapshot());
    activity.end();
  }

  #onGap(): void {
    const error = new FlockError(
      "store_failed",
      "This process has lost track of the board, as after a long time out of touch. The workflow goes on: ask flock.status() how it stands.",
    );
    for (const call of this.parts.calls.all) call.interrupt(error);
    this.#upkeep.warn(
      "Some commits of other processes were missed here, so listeners did not hear of them. Unfinished work is loaded from the board again.",
    );
    this.#leadership.invalidate();
    this.#upkeep.run(() => this.#loadSnapshot());
  }

  #onRewind(): void {
    const { calls, backend, events } = this.parts;
    const problem = "The database has lost its latest commits, as after a crash or a fail-over.";
    events.log({
      level: "warn",
      message: `${problem} What they published is gone, and runs that they ended will run again. This process reads the log again from where the loss begins.`,
    });
    const error = new FlockError(
      "store_failed",
      `${problem} Ask flock.status() what is left of the workflow, or repeat the call with its idempotencyKey.`,
    );
    // A call that has heard nothing yet goes on if its artifact was written after the loss.
    for (const call of calls.all) {
      if (call.tally.published > 0) call.interrupt(error);
      else {
        this.#upkeep.run(async () => {
          if ((await backend.count({ ids: [call.rootId] })) === 0) call.interrupt(error);
        });
      }
    }
    this.#leadership.invalidate();
    this.#needsRepair = true;
    this.#upkeep.run(this.#repair);
  }

  /** Writes again what this process had told the cluster before a rewind. */
  readonly #repair = coalesce(async () => {
    if (!this.#needsRepair) return;
    this.#needsRepair = false;
    try {
      await this.parts.cluster.repairAfterRewind();
      this.#lease.forgetRegistration();
      await this.#lease.renew();
      this.#leadership.invalidate();
      await this.#loadSnapshot();
    } catch (error) {
      this.#needsRepair = true;
      throw error;
    }
  });

  #checkClock(skewMs: number): void {
    const wasSkewed = this.#isSkewed;
    // The lower bound keeps a clock that is near the limit from being reported again and again.
    this.#isSkewed = Math.abs(skewMs) > TOLERATED_SKEW_MS / (wasSkewed ? 2 : 1);
    if (wasSkewed || !this.#isSkewed) return;
    this.#member.warn(
      `This machine's clock is ${(Math.abs(skewMs) / 1000).toFixed(1)} s ${skewMs > 0 ? "ahead of" : "behind"} the database's, so join windows, embargoes, backoffs and timers can be off by as much. Synchronise the clocks.`,
    );
  }

  #onRenewed({ terms, clockSkewMs }: LeaseState): void {
    this.#checkClock(clockSkewMs);
    this.#leadership.update(terms);
    this.#queueCounts.reset();
    this.#claims.offered = new Set(this.#lease.offered);
    this.#claims.poll();
    if (this.#leadership.needsLoad) this.#upkeep.run(() => this.#loadSnapshot());
  }

  async #loadSnapshot(): Promise<void> {
    const { load, needsLoad } = this.#leadership;
    await (needsLoad ? this.parts.activity.during(load) : load());
    this.#upkeep.run(() => this.#leadership.reportProgress());
  }
}
