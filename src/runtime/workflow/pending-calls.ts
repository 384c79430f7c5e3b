import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Usage } from "../../board/usage.js";
import type { Delivery, RunRecord } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import type { Account } from "../budget/account.js";
import { idsOf, wasCancelled } from "../commit/records.js";
import type { Events, StreamListener, Subject } from "../events/events.js";
import { Tally } from "../report/report.js";

/** A `run()` or `stream()` that has not returned, and what is known of its work. */
export class PendingCall {
  correlationId = "";
  tally = new Tally();
  /** The published artifact and its descendants, by id. */
  readonly descendants = new Map<string, StoredArtifact>();
  /** The ids under which `PendingCalls` finds this call. */
  readonly artifactIds: string[] = [];
  /** The ids of its runs that are queued or under way. */
  readonly queued = new Set<string>();
  /** The ids of its runs that wait for a person. */
  readonly parked = new Set<string>();
  readonly deliveries = new Map<string, Delivery>();
  cancelled = false;
  /** Rises with each change to its work, so that a reader can tell whether what it read is still true. */
  version = 0;
  /** Set when the work cannot go on in this process, or the caller has given up. */
  error: unknown;
  #wake: (() => void) | undefined;

  constructor(
    readonly account: Account | undefined,
    readonly listener: StreamListener | undefined,
  ) {}

  recordRun(run: RunRecord, change: Change): void {
    const { id, status } = run;
    this.tally.countRun(change);
    this.queued[status === "queued" ? "add" : "delete"](id);
    this.parked[status === "waiting" ? "add" : "delete"](id);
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

/** Finds the calls that a change or an event concerns, at a cost that does not grow with their number. */
export class PendingCalls {
  readonly all = new Set<PendingCall>();
  withBudget = 0;
  #withListener = 0;
  readonly #byWorkflow: Multimap<string, PendingCall> = new Map();
  readonly #byArtifact: Multimap<string, PendingCall> = new Map();

  constructor(private readonly events: Events) {}

  add(call: PendingCall, root: StoredArtifact): void {
    call.correlationId = root.correlationId;
    call.descendants.set(root.id, root);
    this.all.add(call);
    addTo(this.#byWorkflow, root.correlationId, call);
    if (call.account) this.withBudget++;
    if (call.listener && this.#withListener++ === 0) {
      this.events.setStreamListener((name, make, subject) => {
        for (const each of this.concernedWith(subject)) each.listener?.(name, make, subject);
      });
    }
  }

  remove(call: PendingCall): void {
    if (!this.all.delete(call)) return;
    removeFrom(this.#byWorkflow, call.correlationId, call);
    for (const id of call.artifactIds.splice(0)) removeFrom(this.#byArtifact, id, call);
    if (call.account) this.withBudget--;
    if (call.listener && --this.#withListener === 0) this.events.setStreamListener(undefined);
  }

  concernedWith({ correlationId, inputs }: Subject): readonly PendingCall[] {
    if (this.all.size === 0) return NONE;
    const found = new Set(this.#byWorkflow.get(correlationId));
    for (const id of inputs) for (const call of this.#byArtifact.get(id) ?? NONE) found.add(call);
    return [...found];
  }

  concernedWithArtifact({ correlationId, id }: StoredArtifact): readonly PendingCall[] {
    return this.concernedWith({ correlationId, inputs: [id] });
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
    const changed = new Set<PendingCall>();
    const callsOf = (correlationId: string, inputs: readonly string[]) => {
      const calls = this.concernedWith({ correlationId, inputs }).filter(
        (call) => call === (only ?? call),
      );
      for (const call of calls) changed.add(call);
      return calls;
    };
    for (const siblings of bySiblings(change.artifacts ?? NONE)) {
      const { correlationId, parents } = siblings[0] as StoredArtifact;
      for (const call of callsOf(correlationId, parents)) this.#addArtifacts(call, siblings);
    }
    for (const { id, artifact } of change.settle ?? NONE) {
      for (const call of callsOf(artifact.correlationId, [artifact.id])) call.deliveries.delete(id);
    }
    for (const delivery of change.open ?? NONE) {
      const { correlationId, id } = delivery.artifact;
      for (const call of callsOf(correlationId, [id])) call.deliveries.set(delivery.id, delivery);
    }
    for (const drop of change.drops ?? NONE) {
      for (const call of callsOf(drop.correlationId, [drop.artifactId])) {
        call.tally.drop(drop);
        call.cancelled ||= drop.reason === "cancelled";
      }
    }
    for (const { id, correlationId, inputs } of change.queue ?? NONE) {
      for (const call of callsOf(correlationId, idsOf(inputs))) call.queued.add(id);
    }
    const { run } = change;
    if (run) for (const call of callsOf(run.correlationId, run.inputs)) call.recordRun(run, change);
    for (const call of changed) call.markChanged();
  }

  /** The outputs of one run share their parents, so those are looked at once for all of them. */
  #addArtifacts(call: PendingCall, siblings: readonly StoredArtifact[]): void {
    const descends = siblings[0]?.parents.some((id) => call.descendants.has(id));
    for (const artifact of siblings) {
      if (this.#byArtifact.get(artifact.id)?.has(call)) continue;
      call.tally.published++;
      call.artifactIds.push(artifact.id);
      addTo(this.#byArtifact, artifact.id, call);
      if (descends || call.descendants.has(artifact.id))
        call.descendants.set(artifact.id, artifact);
    }
  }
}

/** Splits artifacts into stretches that have the same parents and workflow. */
function* bySiblings(artifacts: readonly StoredArtifact[]): Generator<StoredArtifact[]> {
  let siblings: StoredArtifact[] = [];
  for (const artifact of artifacts) {
    const first = siblings[0] ?? artifact;
    if (first.parents !== artifact.parents || first.correlationId !== artifact.correlationId) {
      yield siblings;
      siblings = [];
    }
    siblings.push(artifact);
  }
  if (siblings.length > 0) yield siblings;
}
