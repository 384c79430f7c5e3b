import { setImmediate as nextTurn } from "node:timers/promises";
import { NONE } from "../../../board/artifact.js";
import type { RunRecord } from "../../../board/work.js";
import type { Change } from "../../../store/change.js";
import type { ClaimedRuns, Cluster } from "../../../store/cluster.js";
import { setAlarm } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Job } from "../../queue/job.js";
import type { Runtime } from "../../runtime.js";
import type { Census } from "./census.js";

/** How soon a paused flock with work in sight looks whether it has been resumed. */
const PAUSED_MS = 25;

interface Held {
  readonly record: RunRecord;
  /** The log's position when the record was read. */
  readonly since: number;
  /** Whether a commit has ended the hold. If not, the run has to be given back. */
  settled: boolean;
}

/** Takes runs from the cluster's queue, never more than can start at once, and hands them to the dispatcher. */
export class Loans {
  /** The agents whose runs it takes. */
  offered: ReadonlySet<string> = new Set();
  readonly #runtime: Runtime;
  readonly #cluster: Cluster;
  readonly #census: Census;
  readonly #warn: (error: unknown) => void;
  readonly #held = new Set<Held>();
  /** Agents that may have a due run, in the order of their turns, and whether it continues a workflow. */
  readonly #hints = new Map<string, boolean>();
  readonly #alarms = new Set<() => void>();
  readonly #delayed = new Set<string>();
  /** During a take: the position at which each run last changed. */
  #changed: Map<string, number> | undefined;
  #mayHoldMore = false;
  #cancelPause: (() => void) | undefined;

  constructor(runtime: Runtime, cluster: Cluster, census: Census, warn: (error: unknown) => void) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#census = census;
    this.#warn = warn;
  }

  /** Follows the log: new runs may be taken, and a held one that has moved on must not run here. */
  hear({ queue, run }: Change, position: number, own: boolean): void {
    for (const { agent, inputs } of queue ?? NONE)
      this.#expect(agent, inputs.length !== 1 || inputs[0]?.parents.length !== 0);
    if (!run) return;
    this.#changed?.set(run.id, position);
    // The end of any run may be what an agent with a limit has waited for.
    if (run.status === "queued" || this.#limitOf(run.agent) !== Infinity)
      this.#expect(run.agent, true);
    if (run.status === "queued" && run.dueAt) this.#expectAt(run.agent, run.dueAt);
    if (own && run.status !== "cancelled") return;
    for (const held of this.#held) {
      if (held.record.id !== run.id || held.since >= position) continue;
      held.settled = true;
      this.#runtime.dispatcher.withdraw(({ id }) => id === run.id);
      this.#runtime.running.abandon(
        ({ id }) => id === run.id,
        "Another process has taken over this run.",
      );
    }
  }

  /** This process has committed a run's new record, and that has ended its hold. */
  settle({ id, status, attempts }: RunRecord): void {
    for (const held of this.#held) {
      if (held.record.id === id)
        held.settled ||= status !== "queued" || attempts > held.record.attempts;
    }
  }

  /** The backstop for missed news. With `check`, it also gives back what the store lists as held here in error. */
  poll(check = false): void {
    this.#mayHoldMore ||= check && this.offered.size > 0;
    for (const agent of this.offered) this.#expect(agent, false);
    this.#wake();
  }

  /** Resolves when no take is under way, nor will be. */
  async stop(): Promise<void> {
    this.offered = new Set();
    await this.#turn().catch(() => {});
    this.#cancelPause?.();
    for (const cancel of this.#alarms) cancel();
  }

  #expectAt(agent: string, dueAt: number): void {
    if (!this.offered.has(agent)) return;
    const cancel = setAlarm(dueAt + 1, () => {
      this.#alarms.delete(cancel);
      this.#expect(agent, true);
    });
    this.#alarms.add(cancel);
  }

  #expect(agent: string, continuing: boolean): void {
    if (!this.offered.has(agent) || this.#census.of(agent) === 0) return;
    this.#hints.set(agent, continuing || this.#hints.get(agent) === true);
    this.#wake();
  }

  #wake(): void {
    if (!this.#runtime.dispatcher.holds.has("closed")) this.#turn().catch(this.#warn);
  }

  readonly #turn = coalesce(async () => {
    const { dispatcher } = this.#runtime;
    // Slots that come free together are filled together.
    await nextTurn();
    if (dispatcher.holds.has("closed")) return;
    if (dispatcher.holds.has("paused")) dispatcher.withdraw(() => true);
    try {
      if (this.#mayHoldMore) await this.#giveBack();
      if (dispatcher.holds.size === 0) return await this.#take();
    } catch (error) {
      // A take may have been written though its answer was lost.
      this.#mayHoldMore = true;
      throw error;
    }
    this.#cancelPause?.();
    if (this.#hints.size > 0)
      this.#cancelPause = setAlarm(Date.now() + PAUSED_MS, () => this.#wake(), false);
  });

  async #giveBack(): Promise<void> {
    const delayed = [...this.#delayed];
    this.#mayHoldMore = false;
    this.#delayed.clear();
    await this.#cluster.releaseRuns(
      [...this.#held].map(({ record }) => record.id),
      delayed,
    );
  }

  async #take(): Promise<void> {
    const free = this.#runtime.settings.concurrency - this.#held.size;
    if (free <= 0) return;
    // Started workflows go before new ones, so that first results come early.
    const asked = [...this.#hints]
      .filter(([agent]) => this.offered.has(agent) && this.#census.of(agent) > 0)
      .sort(([, a], [, b]) => Number(b) - Number(a));
    this.#hints.clear();
    if (asked.length === 0) return;

    const changed = new Map<string, number>();
    this.#changed = changed;
    const wanted = asked.map(([agent]) => ({
      agent,
      limit: this.#limitOf(agent),
      queued: this.#census.of(agent),
    }));
    const { runs, position, more } = await this.#cluster.claimRuns(wanted, free).finally(() => {
      this.#changed = undefined;
    });
    for (const run of runs)
      if ((changed.get(run.record.id) ?? 0) <= position) this.#start(run, position);
    // Those that were not reached keep their place ahead of those that have had a turn.
    for (const had of [undefined, true]) {
      for (const [agent, continuing] of asked)
        if (more.get(agent) === had) this.#expect(agent, continuing);
    }
    if (this.#runtime.dispatcher.holds.has("paused")) this.#wake();
  }

  #start({ record, inputs }: ClaimedRuns["runs"][number], since: number): void {
    const { roster, dispatcher } = this.#runtime;
    const held: Held = { record, since, settled: false };
    const giveBack = () => {
      this.#held.delete(held);
      this.#mayHoldMore ||= !held.settled;
      // What could not run or commit here must not come straight back.
      if (!held.settled && roster.agents.has(record.agent) && dispatcher.holds.size === 0)
        this.#delayed.add(record.id);
      if (this.#limitOf(record.agent) !== Infinity) this.#expect(record.agent, true);
      this.#wake();
    };
    const job: Job = { ...record, inputs, giveBack };
    this.#held.add(held);
    if (roster.declares(job)) dispatcher.push(job);
    else giveBack();
  }

  #limitOf(agent: string): number {
    return this.#runtime.roster.agents.get(agent)?.maxConcurrency ?? Infinity;
  }
}
