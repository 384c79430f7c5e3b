import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Usage } from "../../board/usage.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import type { Account } from "../budget/account.js";
import { idsOf, wasCancelled } from "../commit/records.js";
import { type Events, type StreamListener, type Subject, subjectOf } from "../events/events.js";
import type { Waiter } from "../report/failure-log.js";
import { Tally } from "../report/report.js";

/** A `run()` or `stream()` that has not returned, and what is known of its work. */
export class PendingCall {
  /** The artifact that it published. */
  rootId = "";
  correlationId = "";
  tally = new Tally();
  /** The ids of its artifacts, and of its runs that have no inputs. Work on any of them is this call's. */
  readonly ids = new Set<string>();
  /** The published artifact and its descendants, by id. */
  readonly descendants = new Map<string, StoredArtifact>();
  /** The ids of its runs that are queued or under way. */
  readonly queued = new Set<string>();
  /** Its runs that wait for a person. */
  readonly parked = new Map<string, RunRecord>();
  readonly deliveries = new Map<string, Delivery>();
  cancelled = false;
  /** The caller has given up. The call is followed only until its work has been cancelled. */
  hasGivenUp = false;
  /** Rises with each change to its work, so that a reader can tell whether what it read is still true. */
  version = 0;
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

  recordArtifact(artifact: StoredArtifact, descends = this.descendsFromRoot(artifact)): void {
    this.tally.published++;
    if (descends) this.descendants.set(artifact.id, artifact);
  }

  descendsFromRoot({ id, parents }: StoredArtifact): boolean {
    return id === this.rootId || parents.some((parent) => this.descendants.has(parent));
  }

  recordRun(run: RunRecord, change: Change): void {
    const { id, status } = run;
    this.tally.countRun(change);
    this.queued[status === "queued" ? "add" : "delete"](id);
    if (status === "waiting") this.parked.set(id, run);
    else this.parked.delete(id);
    this.cancelled ||= wasCancelled(run);
  }

  markChanged(): void {
    this.version++;
    if (this.queued.size === 0) this.#wake?.();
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

/**
 * Finds the calls that a change or an event concerns, at a cost that does not grow with their number.
 * A call has its root, the outputs of every run on one of its artifacts, and what those runs publish
 * into their own workflow. Other calls in the same workflow do not concern it.
 */
export class PendingCalls {
  readonly all = new Set<PendingCall>();
  withBudget = 0;
  #withListener = 0;
  readonly #byId: Multimap<string, PendingCall> = new Map();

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
    for (const id of call.ids) removeFrom(this.#byId, id, call);
    call.ids.clear();
    if (call.account) this.withBudget--;
    if (call.listener && --this.#withListener === 0) this.events.setStreamListener(undefined);
  }

  /** Makes an artifact, or a run without inputs, part of a call's work. */
  link(call: PendingCall, id: string): void {
    call.ids.add(id);
    addTo(this.#byId, id, call);
  }

  concernedWith(subject: Subject): readonly PendingCall[] {
    if (this.all.size === 0) return NONE;
    const found = new Set<PendingCall>();
    for (const id of subject) for (const call of this.#byId.get(id) ?? NONE) found.add(call);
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
    return this.concernedWith(subject).some(({ partial }) => partial);
  }

  waitersFor(subject: Subject): Waiter[] {
    return this.concernedWith(subject).flatMap((call) => (call.hasGivenUp ? [] : call.waiter));
  }

  accountsOf(subject: Subject): Account[] {
    if (this.withBudget === 0) return [];
    return this.concernedWith(subject).flatMap(({ account }) => account ?? []);
  }

  countUsage(subject: Subject, usage: Usage): void {
    for (const { tally } of this.concernedWith(subject)) tally.count({ usage });
  }

  /** A delivery now waits for something else, which no commit shows. */
  onDeliveryMoved({ artifact }: Delivery): void {
    for (const call of this.concernedWithArtifact(artifact)) call.markChanged();
  }

  /** Applies a change to the calls it concerns, or to one of them `only`. */
  apply(change: Change, only?: PendingCall): void {
    const { run, artifacts = NONE, queue = NONE } = change;
    const changed = new Set<PendingCall>();
    const callsOf = (subject: Subject) => {
      const calls = this.concernedWith(subject).filter((call) => call === (only ?? call));
      for (const call of calls) changed.add(call);
      return calls;
    };
    const maker = run ?? change.during;
    if (maker) {
      for (const call of callsOf(subjectOf(maker.id, maker.inputs))) {
        // The outputs of one run share their parents, so those are looked at once for all of them.
        const descends = artifacts[0] !== undefined && call.descendsFromRoot(artifacts[0]);
        for (const artifact of artifacts) {
          this.link(call, artifact.id);
          call.recordArtifact(artifact, descends);
        }
        for (const { id, inputs } of queue) if (inputs.length === 0) this.link(call, id);
        if (run) call.recordRun(run, change);
        else call.tally.countRun(change);
      }
    } else {
      for (const artifact of artifacts) {
        // By its origin too, for what a run in another process has published into its own workflow.
        for (const call of callsOf([artifact.id, artifact.origin?.id ?? artifact.id])) {
          this.link(call, artifact.id);
          call.recordArtifact(artifact);
        }
      }
    }
    for (const { id, artifact } of change.settle ?? NONE)
      for (const call of callsOf([artifact.id])) call.deliveries.delete(id);
    for (const delivery of change.open ?? NONE)
      for (const call of callsOf([delivery.artifact.id]))
        call.deliveries.set(delivery.id, delivery);
    for (const drop of change.drops ?? NONE) {
      for (const call of callsOf([drop.artifactId])) {
        call.tally.drop(drop);
        call.cancelled ||= drop.reason === "cancelled";
      }
    }
    for (const { id, inputs } of queue)
      for (const call of callsOf(subjectOf(id, idsOf(inputs)))) call.queued.add(id);
    for (const call of changed) call.markChanged();
  }
}
