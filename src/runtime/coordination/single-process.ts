import type { StoredArtifact } from "../../board/artifact.js";
import type { RunRecord } from "../../board/work.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import type { Change } from "../../store/change.js";
import type { CommitResult } from "../commit/committer.js";
import { idsOf, withdrawsDeliveries } from "../commit/records.js";
import { withInputs } from "../commit/stored-runs.js";
import { isRunOutcome } from "../commit/write-retries.js";
import type { Job } from "../queue/job.js";
import type { WaitingList } from "../report/report.js";
import type { CoordinatedParts, Coordination } from "./coordination.js";
import { firstToFlush } from "./flush-order.js";
import { RecoveryMark } from "./recovery-mark.js";

/** One process has the board: it leads every agent and runs every run. */
export class SingleProcess implements Coordination {
  #hasJoined = false;
  /** Queued runs whose agent or subscription is not declared, by id. */
  readonly #stranded = new Map<string, Job>();

  readonly #recoveryMark: RecoveryMark;

  constructor(private readonly parts: CoordinatedParts) {
    this.#recoveryMark = new RecoveryMark(parts);
  }

  /** Recovery: hands the stored runs and deliveries to the parts that would have got them from a commit. */
  async join(): Promise<void> {
    const { backend, storeClaim, deliveries, matchers, flockHooks, parked } = this.parts;
    await storeClaim.acquire();
    const records = await backend.runs({ statuses: ["queued", "waiting"] });
    const queued = records.filter(({ status }) => status === "queued");
    const jobs = await withInputs(backend, queued);
    const open = await backend.deliveries({});
    const [newest] = await backend.artifacts({ newestFirst: true, limit: 1 });

    const isSuspect =
      jobs.some((job) => this.parts.registry.declares(job)) && (await this.#markRecovery());

    this.#hasJoined = true;
    for (const job of jobs) this.#queue(isSuspect ? { ...job, isSuspect } : job);
    for (const record of records) parked.onRunChanged(record);
    deliveries.onCommitted({ open, artifacts: newest && [newest] });
    flockHooks.enqueue(() => {
      for (const matcher of matchers) matcher.expire();
    });
    this.#warnOfStranded();
  }

  write(change: Change): CommitResult {
    return this.parts.backend.commit(change);
  }

  /** A matcher has forgotten what it decided, and only a restart would load those deliveries again. */
  needsRetry(change: Change): boolean {
    return isRunOutcome(change) || (change.settle !== undefined && !withdrawsDeliveries(change));
  }

  onWritten(change: Change): void {
    this.parts.followCommit(change);
  }

  dispatch({ queue, run, from }: Change): void {
    for (let index = 0; queue && index < queue.length; index++) this.#queue(queue[index] as Job);
    if (run?.status === "queued" && (from === "failed" || from === "waiting"))
      this.#loadAndQueue(run);
    else if (run?.status === "cancelled") this.#stranded.delete(run.id);
  }

  leads(): boolean {
    return this.#hasJoined;
  }

  leavesToOthers(): boolean {
    return false;
  }

  isServedElsewhere(): boolean {
    return false;
  }

  onAgentsChanged(): void {
    const jobs = [...this.#stranded.values()];
    this.#stranded.clear();
    for (const job of jobs) this.#queue(job);
  }

  async retire(agent: string): Promise<boolean> {
    return (await this.parts.cancellations.dropWorkOf(agent)) > 0;
  }

  onCommitFailed(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void {
    const { reporter, calls } = this.parts;
    reporter.fail(agent, thrown, idsOf(inputs));
    for (const input of inputs)
      for (const call of calls.concernedWithArtifact(input)) call.interrupt(thrown);
  }

  queuedRuns(): number {
    return this.parts.queue.queued;
  }

  waitForRoom(limit: number): Promise<void> | undefined {
    return this.parts.queue.waitForRoom(limit);
  }

  catchUp(): undefined {}

  async waitForMatching(): Promise<void> {
    await this.parts.flockHooks.drained();
    await this.parts.committer.drained();
  }

  async runToIdle(flush: boolean, signal: AbortSignal): Promise<void> {
    const { activity, matchers, registry } = this.parts;
    for (;;) {
      await activity.idle(signal);
      if (!flush || signal.aborted) return;
      const agents = firstToFlush(registry, matchers.agentsWithPartialBatches());
      if (agents.length === 0) return;
      matchers.flush(agents);
    }
  }

  async listWaiting(limit: number): Promise<WaitingList> {
    const { waits, deliveries, parked } = this.parts;
    if (!this.#hasJoined) {
      const all = await waits.inStore();
      return { list: all.slice(0, limit), total: all.length };
    }
    const list: Waiting[] = [];
    for (const wait of this.#waits()) {
      if (list.length >= limit) break;
      list.push(wait);
    }
    return { list, total: deliveries.waitingCount + parked.size + this.#stranded.size };
  }

  /** A paused flock starts no more runs, and only waits for the work under way. */
  async finish(signal: AbortSignal): Promise<void> {
    const { lifecycle, queue } = this.parts;
    if (lifecycle.paused) queue.stop();
    await this.runToIdle(!lifecycle.paused, signal);
  }

  async leave(): Promise<void> {
    this.#hasJoined = false;
    await this.#recoveryMark.clear();
  }

  async runningIds(): Promise<string[]> {
    return this.parts.activeAttempts.select().map(({ job }) => job.id);
  }

  /** Resolves to whether the last process died while it was recovering. */
  async #markRecovery(): Promise<boolean> {
    const { activity, lifecycle, events } = this.parts;
    const wasSet = await this.#recoveryMark.set();
    activity
      .idle(lifecycle.stopSignal)
      .then(() => (lifecycle.isStopped ? undefined : this.#recoveryMark.clear()))
      .catch((error) => events.logError("Recording the end of the recovery failed", error));
    return wasSet;
  }

  #queue(job: Job): void {
    const { registry, queue } = this.parts;
    if (registry.declares(job)) queue.push(job);
    else this.#stranded.set(job.id, job);
  }

  #loadAndQueue(record: RunRecord): void {
    const { activity, backend } = this.parts;
    activity.inBackground(record.agent, async () => {
      for (const job of await withInputs(backend, [record])) this.#queue(job);
    });
  }

  *#waits(): Generator<Waiting> {
    yield* this.parts.deliveries.waiting();
    yield* this.parts.parked.waiting();
    for (const { agent, inputs } of this.#stranded.values())
      yield waitingOf(agent, "stranded", inputs);
  }

  #warnOfStranded(): void {
    const agents = new Set<string>();
    for (const { kind, agent } of this.#waits()) if (kind === "stranded") agents.add(agent);
    for (const agent of agents) {
      this.parts.events.warnOnce(
        `The board holds unfinished work for agent "${agent}", or a subscription of it, that is no longer declared. It is kept: declare it again to finish it, or call removeAgent("${agent}") to drop it.`,
      );
    }
  }
}
