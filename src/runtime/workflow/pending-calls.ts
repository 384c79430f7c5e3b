import { isLongList, NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Usage } from "../../board/usage.js";
import type { Delivery } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import type { Account } from "../budget/account.js";
import { idsOf } from "../commit/records.js";
import { type Events, type StreamListener, type Subject, subjectOf } from "../events/events.js";
import type { Waiter } from "../report/failure-log.js";
import type { Tally } from "../report/report.js";
import { CallWork } from "./call-work.js";

type Work = CallWork<PendingCall>;

/** A `run()` or `stream()` that has not returned, and what is known of its work. */
export class PendingCall {
  /** The artifact that it published. */
  rootId = "";
  correlationId = "";
  /** The part of its work that is its own. */
  work: Work = new CallWork(this);
  /** The caller has given up. The call is followed only until its work has been cancelled. */
  hasGivenUp = false;
  /** Set when the work cannot go on in this process, or the caller has given up. */
  error: unknown;
  #wake: (() => void) | undefined;

  constructor(
    readonly account: Account | undefined,
    readonly listener: StreamListener | undefined,
    /** Whether its listener gets `run:partial` events. */
    readonly partial = false,
  ) {}

  /** Stands for the call in the `FailureLog`. A stream's listener outlives the call while its events are read. */
  get waiter(): Waiter {
    return this.listener ?? this;
  }

  /** The counts of the part that is its own. */
  get tally(): Tally {
    return this.work.tally;
  }

  /** All the parts of its work. */
  parts(): Work[] {
    return this.work.reach("shared");
  }

  /** Whether an artifact, or a run without inputs, is part of its work. */
  owns(id: string): boolean {
    return this.parts().some(({ ids }) => ids.has(id));
  }

  hasDeliveries(): boolean {
    return this.parts().some(({ deliveries }) => deliveries.size > 0);
  }

  deliveries(): Delivery[] {
    return this.parts().flatMap(({ deliveries }) => [...deliveries.values()]);
  }

  markChanged(): void {
    this.work.markChanged();
  }

  wake(): void {
    this.#wake?.();
  }

  interrupt(error: unknown): void {
    this.error ??= error;
    this.#wake?.();
  }

  /** Resolves at the next change that leaves no run queued, or at an interruption. */
  nextRest(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }
}

/** Where a run belongs. */
interface Placement {
  /** The parts that have its inputs. */
  readonly direct: readonly Work[];
  /** The part that tracks it. */
  readonly work: Work;
  /** Whether its outputs descend from the artifact of every call that has it. Set on first use. */
  descends?: boolean;
}

/**
 * Finds the calls that a change or an event concerns, at a cost that does not grow with their number.
 * A call has its root, the outputs of every run on one of its artifacts, and what those runs publish
 * into their own workflow. Other calls in the same workflow do not concern it.
 */
export class PendingCalls {
  readonly all = new Set<PendingCall>();
  withBudget = 0;
  #withListener = 0;
  readonly #byId: Multimap<string, Work> = new Map();
  /** The shared parts, by the serials of their first owners, and the other way round. */
  readonly #shared = new Map<string, Work>();
  readonly #keys = new Map<Work, string>();
  /** The shared part in which each unfinished run is listed. */
  readonly #sharedRuns = new Map<string, Work>();
  /** For a run with many inputs, which may commit as often. Forgotten when a call comes or goes. */
  #placements: WeakMap<Subject, Placement> | undefined;

  constructor(private readonly events: Events) {}

  add(call: PendingCall, root: StoredArtifact): void {
    call.rootId = root.id;
    call.correlationId = root.correlationId;
    this.all.add(call);
    this.link(call, root.id);
    if (call.account) this.withBudget++;
    if (call.listener && this.#withListener++ === 0) {
      this.events.setStreamListener((name, make, subject) => {
        for (const each of this.concernedWith(subject))
          if (!each.hasGivenUp && (each.partial || name !== "run:partial"))
            each.listener?.(name, make, subject);
      });
    }
  }

  remove(call: PendingCall): void {
    if (!this.all.delete(call)) return;
    this.#release(call.work);
    if (call.account) this.withBudget--;
    if (call.listener && --this.#withListener === 0) this.events.setStreamListener(undefined);
  }

  /** Makes an artifact, or a run without inputs, part of a call's work. */
  link(call: PendingCall, id: string): void {
    this.#link(call.work, id);
  }

  /** Makes a call forget all that it has heard, but not which work is its own. */
  restart(call: PendingCall): void {
    const { ids } = call.work;
    this.#release(call.work);
    call.work = new CallWork(call);
    for (const id of ids) this.link(call, id);
  }

  concernedWith(subject: Subject): readonly PendingCall[] {
    if (this.all.size === 0) return NONE;
    const found = new Set<PendingCall>();
    for (const work of this.#partsWith(subject))
      for (const { call } of work.reach("owners")) if (call) found.add(call);
    return [...found];
  }

  concernedWithArtifact({ id }: StoredArtifact): readonly PendingCall[] {
    return this.concernedWith([id]);
  }

  /** Whether a caller who has not given up waits for this work. */
  isAwaited(subject: Subject): boolean {
    return this.concernedWith(subject).some(({ hasGivenUp }) => !hasGivenUp);
  }

  wantsPartials(subject: Subject): boolean {
    return this.#withListener > 0 && this.concernedWith(subject).some(({ partial }) => partial);
  }

  waitersFor(subject: Subject): Waiter[] {
    return this.concernedWith(subject).flatMap((call) => (call.hasGivenUp ? [] : call.waiter));
  }

  accountsOf(subject: Subject): Account[] {
    if (this.withBudget === 0) return [];
    return this.concernedWith(subject).flatMap(({ account }) => account ?? []);
  }

  countUsage(subject: Subject, usage: Usage): void {
    this.#place(subject)?.work.tally.count({ usage });
  }

  /** A delivery now waits for something else, which no commit shows. */
  onDeliveryMoved({ artifact }: Delivery): void {
    for (const work of this.#byId.get(artifact.id) ?? NONE) work.markChanged();
  }

  /** Applies a change to the work that it concerns, or to a call's own part `only`. */
  apply(change: Change, only?: PendingCall): void {
    const { run, artifacts = NONE, queue = NONE } = change;
    const changed = new Set<Work>();
    const place = (subject: Subject): Placement | undefined => {
      const found = only ? { direct: [only.work], work: only.work } : this.#place(subject);
      if (found) changed.add(found.work);
      return found;
    };
    const partsOf = (id: string) => {
      const parts = only ? [only.work] : (this.#byId.get(id) ?? NONE);
      for (const work of parts) changed.add(work);
      return parts;
    };
    const maker = run ?? change.during;
    const made = maker && place(subjectOf(maker.id, maker.inputs));
    if (made) {
      const { work } = made;
      this.#recordArtifacts(made, artifacts);
      for (const { id, inputs } of queue) if (inputs.length === 0) this.#link(work, id);
      if (run) {
        const listedIn = this.#sharedRuns.get(run.id);
        if (listedIn && !only && this.#sharedRuns.delete(run.id) && listedIn.forgetRun(run.id))
          changed.add(listedIn);
        for (const each of made.direct) if (each.forgetRun(run.id)) changed.add(each);
        work.recordRun(run, change);
        if (run.status === "queued" || run.status === "waiting") this.#noteRun(run.id, work);
      } else work.tally.countRun(change);
    }
    for (const artifact of maker ? NONE : artifacts) {
      // By its origin too, for what a run in another process has published into its own workflow.
      const found = place([artifact.id, artifact.origin?.id ?? artifact.id]);
      if (!found) continue;
      this.#byId.delete(artifact.id);
      this.#recordArtifacts(found, [artifact]);
    }
    for (const { id, artifact } of change.settle ?? NONE)
      for (const work of partsOf(artifact.id)) work.deliveries.delete(id);
    for (const delivery of change.open ?? NONE)
      for (const work of partsOf(delivery.artifact.id)) work.deliveries.set(delivery.id, delivery);
    for (const drop of change.drops ?? NONE) {
      for (const work of partsOf(drop.artifactId)) {
        work.tally.drop(drop);
        work.cancelled ||= drop.reason === "cancelled";
      }
    }
    for (const { id, inputs } of queue) {
      const work = place(subjectOf(id, idsOf(inputs)))?.work;
      work?.queued.add(id);
      if (work) this.#noteRun(id, work);
    }
    for (const work of changed) work.markChanged();
  }

  #link(work: Work, id: string): void {
    work.ids.add(id);
    addTo(this.#byId, id, work);
  }

  #noteRun(id: string, work: Work): void {
    if (!work.call) this.#sharedRuns.set(id, work);
  }

  #partsWith(subject: Subject): Set<Work> {
    const parts = new Set<Work>();
    for (const id of subject) for (const work of this.#byId.get(id) ?? NONE) parts.add(work);
    return parts;
  }

  #place(subject: Subject): Placement | undefined {
    const known = this.#placements?.get(subject);
    if (known) return known;
    const parts = this.#partsWith(subject);
    if (parts.size === 0) return undefined;
    const direct = [...parts];
    const placement = { direct, work: parts.size === 1 ? (direct[0] as Work) : this.#share(parts) };
    if (isLongList(subject)) {
      this.#placements ??= new WeakMap();
      this.#placements.set(subject, placement);
    }
    return placement;
  }

  /** The part for work that belongs to all of `parts`. */
  #share(parts: Set<Work>): Work {
    // What belongs to a shared part belongs to its owners already.
    for (const { owners } of [...parts]) {
      for (const each of owners.size < parts.size ? owners : parts)
        if (owners.has(each)) parts.delete(each);
    }
    const owners = [...parts].sort((a, b) => a.serial - b.serial);
    if (owners.length === 1) return owners[0] as Work;
    const key = owners.map(({ serial }) => serial).join();
    const known = this.#shared.get(key);
    if (known) return known;
    const work: Work = new CallWork();
    this.#shared.set(key, work);
    this.#keys.set(work, key);
    for (const owner of owners) {
      owner.shared.add(work);
      owner.version++;
      work.owners.add(owner);
    }
    return work;
  }

  /** `artifacts` have the same parents. */
  #recordArtifacts(placement: Placement, artifacts: readonly StoredArtifact[]): void {
    const { work } = placement;
    const [first] = artifacts;
    if (!first) return;
    work.tally.published += artifacts.length;
    for (const { id } of artifacts) this.#link(work, id);
    placement.descends ||= this.#descendsInAll(work, first);
    const descendsIn = placement.descends
      ? [work]
      : work.reach("owners").filter(({ call }) => call && descendsFromRoot(first, call));
    for (const each of descendsIn) for (const artifact of artifacts) each.addDescendant(artifact);
  }

  /** A quick test, which misses an artifact whose parents lie further off than the part's owners. */
  #descendsInAll(work: Work, { parents }: StoredArtifact): boolean {
    if (parents.some((id) => work.descendants.has(id))) return true;
    if (work.call) return false;
    const withParent = new Set<Work>();
    for (const id of parents) {
      for (const each of this.#byId.get(id) ?? NONE)
        if (each.descendants.has(id)) withParent.add(each);
    }
    return [...work.owners].every((owner) => withParent.has(owner));
  }

  /** Stops tracking a part, and the shared ones that then have no owner. A result can still be read from them. */
  #release(first: Work): void {
    this.#placements = undefined;
    const released = [first];
    for (const work of released) {
      for (const id of work.ids) removeFrom(this.#byId, id, work);
      for (const each of work.shared)
        if (each.owners.delete(work) && each.owners.size === 0) released.push(each);
      if (work.call) continue;
      for (const id of [...work.queued, ...work.parked.keys()]) this.#sharedRuns.delete(id);
      this.#shared.delete(this.#keys.get(work) as string);
      this.#keys.delete(work);
    }
  }
}

export function descendsFromRoot({ id, parents }: StoredArtifact, call: PendingCall): boolean {
  if (id === call.rootId) return true;
  return call.parts().some(({ descendants }) => parents.some((each) => descendants.has(each)));
}
