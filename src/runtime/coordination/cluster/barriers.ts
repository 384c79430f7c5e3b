import type { AgentRegistry } from "../../../agent/registry.js";
import type { Cluster, LogEntry } from "../../../store/cluster.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import type { Waits } from "../../delivery/waits.js";
import type { Activity } from "../../lifecycle/activity.js";
import type { Lifecycle } from "../../lifecycle/lifecycle.js";
import { firstToFlush } from "../flush-order.js";
import type { LogReader } from "./log-reader.js";
import type { OutboxRelay } from "./outbox-relay.js";

const [FIRST_PAUSE, LONGEST_PAUSE] = [2, 50];

interface Parts {
  readonly cluster: Cluster;
  readonly log: LogReader;
  readonly outbox: OutboxRelay;
  readonly registry: AgentRegistry;
  readonly lifecycle: Lifecycle;
  readonly activity: Activity;
  readonly waits: Waits;
}

/** Waits for the work of other processes, by polling the store. */
export class Barriers {
  #flushedBatches = 0;

  constructor(private readonly parts: Parts) {}

  onEntry({ changes }: LogEntry): void {
    for (const { queue, drops, run, settle } of changes) {
      const trigger = queue?.[0]?.trigger;
      const flushed = trigger?.type === "batch" && trigger.reason === "flush";
      // A component may have skipped or failed the batch.
      if (flushed || (settle && (drops?.[0]?.reason === "skipped" || run))) this.#flushedBatches++;
    }
  }

  /** Resolves when the leaders have matched every delivery that is open now. */
  async waitForMatching(): Promise<void> {
    let goal: number | undefined;
    for (
      let pause = FIRST_PAUSE;
      !this.parts.lifecycle.isStopped;
      pause = Math.min(2 * pause, LONGEST_PAUSE)
    ) {
      const { position, unmatched = Infinity } = await this.#progress();
      goal ??= position;
      if (unmatched > goal) return this.parts.log.readTo(position);
      await sleep(pause);
    }
  }

  /**
   * Waits until no process has anything to run or match, of all work or of the work that this
   * process offers to do. Resolves to false if `signal` aborted or the flock stopped first.
   */
  async waitForIdle(signal: AbortSignal, whose: "all" | "own" = "all"): Promise<boolean> {
    const { activity } = this.parts;
    for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      await activity.idle(signal);
      if (signal.aborted || this.parts.lifecycle.isStopped) return false;
      const { position, hasQueued, unmatched, hasOutbox } = await (whose === "own"
        ? this.parts.cluster.progress(whose)
        : this.#progress());
      if (hasOutbox && whose === "all") await this.parts.outbox.drain();
      else if (!hasQueued && unmatched === undefined) {
        await this.parts.log.readTo(position);
        if (activity.isIdle && this.parts.log.position === position) return true;
      }
      await sleep(pause);
    }
  }

  /**
   * Has the leaders of `agents` run their partial batches, but not those that one further upstream
   * may still add to. Resolves to whether there were any.
   */
  async flush(agents: readonly string[]): Promise<boolean> {
    const { registry } = this.parts;
    if (agents.length === 0 || this.parts.lifecycle.isStopped) return false;
    // The deliveries of an agent that is not declared here may be in a batch too.
    const waits = (await this.parts.waits.inStore()).filter(
      ({ agent, kind }) =>
        agents.includes(agent) && (kind === "batch" || !registry.agents.has(agent)),
    );
    const first = firstToFlush(registry, [...new Set(waits.map(({ agent }) => agent))]);
    if (first.length === 0) return false;
    const before = this.#flushedBatches;
    await this.parts.cluster.flush(first);
    await this.waitForMatching();
    return this.#flushedBatches > before;
  }

  readonly #progress = coalesce(() => this.parts.cluster.progress("all"));
}
