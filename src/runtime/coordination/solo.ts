import type { StoredArtifact } from "../../board/artifact.js";
import type { RunRecord } from "../../board/work.js";
import { type Waiting, waitingOf } from "../../match/waiting.js";
import type { Change } from "../../store/change.js";
import { waitingInStore } from "../intake/waiting.js";
import type { WaitingList } from "../observe/report.js";
import type { Job } from "../queue/job.js";
import { idsOf, withInputs } from "../run/records.js";
import type { Runtime } from "../runtime.js";
import { claimStore } from "./claim.js";
import type { Coordination } from "./coordination.js";

/** One process owns the board: it leads every agent and runs every run. */
export class Solo implements Coordination {
  readonly #runtime: Runtime;
  #owner = false;
  /** Queued runs whose agent or subscription is not declared. */
  #stranded: Job[] = [];

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  async join(): Promise<void> {
    const { backend, intake, parked } = this.#runtime;
    await claimStore(this.#runtime);
    const records = await backend.runs({ statuses: ["queued", "waiting"] });
    const runs = await withInputs(
      backend,
      records.filter(({ status }) => status === "queued"),
    );
    const open = await backend.deliveries({});
    const [newest] = await backend.artifacts({ newestFirst: true, limit: 1 });

    this.#owner = true;
    for (const run of runs) this.#queue(run);
    for (const record of records) parked.observe(record);
    intake.observe({ open, artifacts: newest && [newest] });
    this.#runtime.components.inTurn(() => {
      for (const station of intake.stations) station.ring();
    });
    this.#warnOfStranded();
  }

  written(change: Change): void {
    this.#runtime.observe(change);
  }

  dispatch({ queue, run, from }: Change): void {
    for (let index = 0; queue && index < queue.length; index++) this.#queue(queue[index] as Job);
    if (run?.status === "queued" && from === "failed") this.#requeue(run);
    if (run?.status === "cancelled") this.#unstrand(run);
  }

  leads(): boolean {
    return this.#owner;
  }

  servedElsewhere(): boolean {
    return false;
  }

  agentsChanged(): void {
    for (const job of this.#stranded.splice(0)) this.#queue(job);
  }

  async retire(agent: string): Promise<boolean> {
    return (await this.#runtime.cancellations.dropWorkOf(agent)) > 0;
  }

  lost(agent: string, thrown: unknown, inputs: readonly StoredArtifact[]): void {
    const { reporter, watches } = this.#runtime;
    reporter.fail(agent, thrown, idsOf(inputs));
    for (const { id, correlationId } of inputs) {
      for (const watch of watches.covering({ correlationId, inputs: [id] }))
        watch.interrupt(thrown);
    }
  }

  backlog(): number {
    return this.#runtime.dispatcher.queued;
  }

  room(mark: number): Promise<void> | undefined {
    return this.#runtime.dispatcher.room(mark);
  }

  observed(): undefined {}

  async matched(): Promise<void> {
    await this.#runtime.components.drained();
    await this.#runtime.ledger.drained();
  }

  idle(signal: AbortSignal): Promise<void> {
    return this.#runtime.activity.idle(signal);
  }

  async flush(): Promise<boolean> {
    return this.#runtime.intake.stations.flush();
  }

  async waiting(limit: number): Promise<WaitingList> {
    if (!this.#owner) {
      const all = await waitingInStore(this.#runtime);
      return { list: all.slice(0, limit), total: all.length };
    }
    const list: Waiting[] = [];
    for (const wait of this.#waits()) {
      if (list.length >= limit) break;
      list.push(wait);
    }
    const { intake, parked } = this.#runtime;
    return { list, total: intake.waitingCount + parked.size + this.#stranded.length };
  }

  async finish(signal: AbortSignal): Promise<void> {
    const { dispatcher } = this.#runtime;
    if (!dispatcher.holds.has("paused")) return this.#runtime.drain(true, signal);
    dispatcher.close();
    return this.idle(signal);
  }

  async leave(): Promise<void> {
    this.#owner = false;
  }

  #queue(job: Job): void {
    const { roster, dispatcher } = this.#runtime;
    if (roster.declares(job)) dispatcher.push(job);
    else this.#stranded.push(job);
  }

  #unstrand(run: RunRecord): void {
    this.#stranded = this.#stranded.filter(({ id }) => id !== run.id);
  }

  #requeue(record: RunRecord): void {
    this.#runtime.inBackground(record.agent, async () => {
      for (const job of await withInputs(this.#runtime.backend, [record])) this.#queue(job);
    });
  }

  *#waits(): Generator<Waiting> {
    yield* this.#runtime.intake.waiting();
    yield* this.#runtime.parked.waiting();
    for (const { agent, inputs } of this.#stranded) yield waitingOf(agent, "stranded", inputs);
  }

  #warnOfStranded(): void {
    const agents = new Set<string>();
    for (const { kind, agent } of this.#waits()) if (kind === "stranded") agents.add(agent);
    for (const agent of agents) {
      this.#runtime.warnOnce(
        `The board holds unfinished work for agent "${agent}", or a subscription of it, that is no longer declared. It is kept: declare it again to finish it, or call removeAgent("${agent}") to drop it.`,
      );
    }
  }
}
