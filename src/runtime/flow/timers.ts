import type { RunRecord } from "../../board/work.js";
import type { Runtime } from "../runtime.js";
import { Timer } from "./timer.js";

/** Keeps a timer going for each scheduled agent that this process leads. */
export class Timers {
  readonly #runtime: Runtime;
  readonly #running = new Map<string, Timer>();
  readonly #afresh = new Set<string>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Starts and stops timers to fit the present agents, leadership and phase. */
  async sync(): Promise<void> {
    const { roster, coordination, started, phase, activity } = this.#runtime;
    const wanted = (agent: string) =>
      started && phase === "open" && coordination.leads(agent)
        ? roster.agents.get(agent)?.schedule
        : undefined;
    for (const [agent, timer] of this.#running) {
      if (wanted(agent) === timer.schedule) continue;
      timer.stop();
      this.#running.delete(agent);
    }
    const starts = [...roster.agents.keys()].flatMap((agent) => {
      const schedule = wanted(agent);
      if (!schedule || this.#running.has(agent)) return [];
      const timer = new Timer(this.#runtime, agent, schedule, this.#afresh.delete(agent));
      this.#running.set(agent, timer);
      return activity.during(() => timer.start());
    });
    await Promise.all(starts);
  }

  /** A new agent of this name will not go on from the stored position, unless other processes share it. */
  reset(agent: string): void {
    if (!this.#runtime.backend.cluster) this.#afresh.add(agent);
  }

  observe({ agent, status }: RunRecord): void {
    if (this.#running.size > 0 && status !== "queued" && status !== "waiting")
      this.#running.get(agent)?.runEnded();
  }
}
