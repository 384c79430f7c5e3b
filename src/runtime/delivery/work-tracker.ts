import type { Subscription } from "../../agent/definition.js";
import type { Graph } from "../../agent/graph.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { type Delivery, type QueuedRun, type RunStatus, UNFINISHED } from "../../board/work.js";
import type { StoreBackend } from "../../store/backend.js";
import type { Change } from "../../store/change.js";
import { setAlarm } from "../../util/alarm.js";
import { wasCancelled } from "../commit/records.js";
import { type OpenWork, readOpenWork, workOfDelivery, workOfRun } from "./open-work.js";
import { WorkIndex } from "./work-index.js";

const RELOAD_MS = 1000;

interface Parts {
  readonly backend: StoreBackend;
  readonly registry: AgentRegistry;
  /** Whether gates that pair by source are watched too, beside gathers. */
  readonly watchesGates: boolean;
  /** Calls a task in line with the flock's hooks. Whoever waits for matching waits for that line. */
  enqueue(task: () => Promise<void>): void;
  /** Resolves when all that the store holds now has reached `onCommitted`. */
  waitForCommits(): Promise<void>;
  /** The open work of an anchor has changed. */
  onChanged(subscription: Subscription, anchorId: string): void;
  /** The index is new, so any anchor's work may have changed. */
  onRebuilt(): void;
  onLoadFailed(thrown: unknown): void;
}

/** What the tracker knows, from one `start` until the next `stop`. */
interface Tracked {
  /** While loading: the latest status of the work that commits have changed. A delivery has none. */
  changed: Map<string, RunStatus | undefined> | undefined;
  graph: Graph;
  index: WorkIndex;
  cancelReload?: () => void;
}

/**
 * Keeps the board's open work in memory, so that a gather can ask what may still come. It runs only
 * while this process has a matcher that asks.
 *
 * It starts in the same way on every store: it follows commits, then reads the open work, then waits
 * for the commits made meanwhile. Work that was open all along is in what it read, and all other
 * work is in those commits. So it is then exact for the last commit, or log position, that it has seen.
 */
export class WorkTracker {
  #tracked: Tracked | undefined;

  constructor(private readonly parts: Parts) {}

  get isOn(): boolean {
    return this.#tracked !== undefined;
  }

  /** The open work for the agents as they are now, once it has been loaded. */
  get index(): WorkIndex | undefined {
    const tracked = this.#tracked;
    if (!tracked || tracked.changed) return undefined;
    if (tracked.graph !== this.parts.registry.graph) {
      const open = tracked.index.all();
      Object.assign(tracked, this.#newIndex());
      for (const work of open) tracked.index.put(work);
      this.parts.onRebuilt();
    }
    return tracked.index;
  }

  start(): void {
    if (this.#tracked) return;
    const tracked: Tracked = { changed: new Map(), ...this.#newIndex() };
    this.#tracked = tracked;
    this.parts.enqueue(() => this.#load(tracked));
  }

  stop(): void {
    this.#tracked?.cancelReload?.();
    this.#tracked = undefined;
  }

  /** Additions come before removals, so that an anchor's entry lives on while its work moves. */
  onCommitted({ open, queue, run, from, settle, drops }: Change): void {
    const tracked = this.#tracked;
    if (!tracked) return;
    const index = this.index ?? tracked.index;
    for (let at = 0; open && at < open.length; at++)
      index.put(workOfDelivery(open[at] as Delivery));
    for (let at = 0; queue && at < queue.length; at++) {
      const queued = queue[at] as QueuedRun;
      index.put(workOfRun(queued, queued.inputs));
    }
    if (run) {
      const known = index.get(run.id);
      // The only new record that is unfinished is the dead letter of deliveries that failed in matching.
      const inputs = known?.inputs ?? (from ? undefined : settle?.map(({ artifact }) => artifact));
      if (!UNFINISHED.includes(run.status)) index.remove(run.id, wasCancelled(run));
      else if (inputs && known?.status !== run.status)
        index.put(workOfRun(run, inputs, run.status));
      tracked.changed?.set(run.id, run.status);
    }
    for (let at = 0; settle && at < settle.length; at++) {
      const { id } = settle[at] as Delivery;
      index.remove(id, drops?.[0]?.reason === "cancelled");
      tracked.changed?.set(id, undefined);
    }
  }

  async #load(tracked: Tracked): Promise<void> {
    const { backend, waitForCommits, enqueue, onRebuilt, onLoadFailed } = this.parts;
    if (this.#tracked !== tracked) return;
    let stored: OpenWork[];
    try {
      stored = await readOpenWork(backend, {});
      await waitForCommits();
    } catch (thrown) {
      if (this.#tracked !== tracked) return;
      onLoadFailed(thrown);
      const again = () => enqueue(() => this.#load(tracked));
      tracked.cancelReload = setAlarm(Date.now() + RELOAD_MS, again);
      return;
    }
    if (this.#tracked !== tracked) return;
    for (const read of stored) {
      if (tracked.index.get(read.id)) continue;
      const status = tracked.changed?.get(read.id);
      if (tracked.changed?.has(read.id) && !(status && UNFINISHED.includes(status))) continue;
      tracked.index.put(status ? { ...read, status } : read);
    }
    tracked.changed = undefined;
    onRebuilt();
  }

  #newIndex(): Pick<Tracked, "graph" | "index"> {
    const { registry, watchesGates, onChanged } = this.parts;
    const watched = [...registry.agents.values()]
      .flatMap(({ subscriptions }) => subscriptions)
      .flatMap((each) => ((each.gather || watchesGates) && registry.pathsOf(each)) || []);
    return { graph: registry.graph, index: new WorkIndex(registry, watched, onChanged) };
  }
}
