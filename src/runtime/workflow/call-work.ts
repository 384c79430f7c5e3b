import type { StoredArtifact } from "../../board/artifact.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { wasCancelled } from "../commit/records.js";
import { Tally } from "../report/report.js";

let serials = 0;

/**
 * A part of the work that pending calls wait for. Each call has a part of its own. A run on the
 * artifacts of several parts, such as a batch, starts one that they share, so that it and all that
 * follows from it are tracked once, however many calls wait.
 */
export class CallWork<Call extends { wake(): void }> {
  readonly serial = serials++;
  readonly tally = new Tally();
  /** The ids of its artifacts, and of its runs that have no inputs. */
  readonly ids = new Set<string>();
  /** The artifacts that descend from what each of its calls has published, by id. */
  readonly descendants = new Map<string, StoredArtifact>();
  /** The ids of its runs that are queued or under way. */
  readonly queued = new Set<string>();
  /** Its runs that wait for a person. */
  readonly parked = new Map<string, RunRecord>();
  readonly deliveries = new Map<string, Delivery>();
  /** The parts that share this one, and those that this one shares with others. */
  readonly owners = new Set<CallWork<Call>>();
  readonly shared = new Set<CallWork<Call>>();
  cancelled = false;
  /** Whether a run is queued in it, or in a part that it shares. */
  isBusy = false;
  /** Rises with each change to it, and with each change to a shared part that is not busy throughout. */
  version = 0;
  #busyShared = 0;
  #listed: readonly StoredArtifact[] | undefined;

  /** `call` is absent for a shared part. */
  constructor(readonly call?: Call) {}

  /** Whether it has an open delivery, or a run that waits for a person. */
  get isWaiting(): boolean {
    return this.deliveries.size + this.parked.size > 0;
  }

  addDescendant(artifact: StoredArtifact): void {
    this.descendants.set(artifact.id, artifact);
    this.#listed = undefined;
  }

  /** The results of all its calls hold the same list. */
  listDescendants(): readonly StoredArtifact[] {
    this.#listed ??= [...this.descendants.values()];
    return this.#listed;
  }

  recordRun(run: RunRecord, change: Change): void {
    const { id, status } = run;
    this.tally.countRun(change);
    if (status === "queued") this.queued.add(id);
    if (status === "waiting") this.parked.set(id, run);
    this.cancelled ||= wasCancelled(run);
  }

  forgetRun(id: string): boolean {
    return this.queued.delete(id) || this.parked.delete(id);
  }

  markChanged(): void {
    const wasBusy = this.isBusy;
    this.version++;
    this.isBusy = this.queued.size + this.#busyShared > 0;
    if (!this.isBusy) this.call?.wake();
    if (wasBusy && this.isBusy) return;
    for (const owner of this.owners) {
      owner.#busyShared += Number(this.isBusy) - Number(wasBusy);
      owner.markChanged();
    }
  }

  /** This part, and all that it reaches through `owners` or through `shared`. */
  reach(link: "owners" | "shared"): CallWork<Call>[] {
    if (this[link].size === 0) return [this];
    const found = new Set<CallWork<Call>>([this]);
    for (const work of found) for (const next of work[link]) found.add(next);
    return [...found];
  }
}
