import type { Cluster, LogEntry } from "../../../store/cluster.js";
import { sleep } from "../../../util/alarm.js";
import { coalesce } from "../../../util/coalesce.js";
import { waitingInStore } from "../../intake/waiting.js";
import type { Runtime } from "../../runtime.js";
import type { Feed } from "./feed.js";

const [FIRST_PAUSE, LONGEST_PAUSE] = [2, 50];

/** Waits for the work of other processes. */
export class Barriers {
  readonly #runtime: Runtime;
  readonly #cluster: Cluster;
  readonly #feed: Feed;
  #flushedBatches = 0;

  constructor(runtime: Runtime, cluster: Cluster, feed: Feed) {
    this.#runtime = runtime;
    this.#cluster = cluster;
    this.#feed = feed;
  }

  hear({ changes }: LogEntry): void {
    for (const { queue, drops, run, settle } of changes) {
      const trigger = queue?.[0]?.trigger;
      const flushed = trigger?.type === "batch" && trigger.reason === "flush";
      // A component may have skipped or failed the batch.
      if (flushed || (settle && (drops?.[0]?.reason === "skipped" || run))) this.#flushedBatches++;
    }
  }

  async matched(): Promise<void> {
    let goal: number | undefined;
    for (let pause = FIRST_PAUSE; this.#isOn; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      const { position, unmatched = Infinity } = await this.#progress();
      goal ??= position;
      if (unmatched > goal) return this.#feed.reach(position);
      await sleep(pause);
    }
  }

  /** Until no process has anything to run or match: of the agents that `only` names at the time, or of any. Resolves to false if it gave up. */
  async idle(signal: AbortSignal, only?: () => readonly string[]): Promise<boolean> {
    const { activity } = this.#runtime;
    for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      await activity.idle(signal);
      if (signal.aborted || !this.#isOn) return false;
      const { position, hasQueued, unmatched } = await (only
        ? this.#cluster.progress(only())
        : this.#progress());
      if (!hasQueued && unmatched === undefined) {
        await this.#feed.reach(position);
        if (activity.isIdle && this.#feed.position === position) return true;
      }
      await sleep(pause);
    }
  }

  /**
   * Has the leaders of `agents` run their partial batches, but not those that one further upstream
   * may still add to. Resolves to whether there were any.
   */
  async flush(agents: readonly string[]): Promise<boolean> {
    const { roster } = this.#runtime;
    if (agents.length === 0 || !this.#isOn) return false;
    // Of an agent that is not declared here, one cannot tell what holds its deliveries.
    const waits = (await waitingInStore(this.#runtime)).filter(
      ({ agent, kind }) =>
        agents.includes(agent) && (kind === "batch" || !roster.agents.has(agent)),
    );
    const partial = [...new Set(waits.map(({ agent }) => agent))];
    const feeds = (from: string, to: string) => {
      const agent = roster.agents.get(from);
      return agent !== undefined && roster.graph.downstreamOf(agent).has(to);
    };
    const first = partial.filter(
      (agent) => !partial.some((other) => feeds(other, agent) && !feeds(agent, other)),
    );
    if (first.length === 0) return false;
    const before = this.#flushedBatches;
    await this.#cluster.flush(first);
    await this.matched();
    return this.#flushedBatches > before;
  }

  readonly #progress = coalesce(() => this.#cluster.progress());

  get #isOn(): boolean {
    return this.#runtime.phase !== "closed" && !this.#runtime.dispatcher.holds.has("closed");
  }
}
