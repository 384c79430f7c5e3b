import { NONE, type StoredArtifact } from "../../board/artifact.js";
import type { Delivery } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { addTo, type Multimap, removeFrom } from "../../util/multimap.js";
import type { Events, Subject } from "../observe/events.js";
import type { Account } from "../run/budget.js";
import { idsOf } from "../run/records.js";
import type { Watch } from "./watch.js";

/** Finds the watches that a change or an event concerns, at a cost that does not grow with their number. */
export class Watches {
  readonly all = new Set<Watch>();
  /** How many have a budget. */
  budgeted = 0;
  #tapped = 0;
  readonly #byWorkflow: Multimap<string, Watch> = new Map();
  readonly #byArtifact: Multimap<string, Watch> = new Map();
  readonly #events: Events;

  constructor(events: Events) {
    this.#events = events;
  }

  add(watch: Watch, root: StoredArtifact): void {
    watch.correlationId = root.correlationId;
    watch.family.set(root.id, root);
    this.all.add(watch);
    addTo(this.#byWorkflow, root.correlationId, watch);
    if (watch.account) this.budgeted++;
    if (watch.tap && this.#tapped++ === 0) {
      this.#events.setTap((name, make, subject) => {
        for (const each of this.covering(subject)) each.tap?.(name, make, subject);
      });
    }
  }

  remove(watch: Watch): void {
    if (!this.all.delete(watch)) return;
    removeFrom(this.#byWorkflow, watch.correlationId, watch);
    for (const id of watch.artifactIds.splice(0)) removeFrom(this.#byArtifact, id, watch);
    if (watch.account) this.budgeted--;
    if (watch.tap && --this.#tapped === 0) this.#events.setTap(undefined);
  }

  covering({ correlationId, inputs }: Subject): readonly Watch[] {
    if (this.all.size === 0) return NONE;
    const found = new Set(this.#byWorkflow.get(correlationId));
    for (const id of inputs) for (const watch of this.#byArtifact.get(id) ?? NONE) found.add(watch);
    return [...found];
  }

  /** A delivery now waits for something else, which no commit tells. */
  moved({ artifact: { correlationId, id } }: Delivery): void {
    for (const watch of this.covering({ correlationId, inputs: [id] })) watch.touch();
  }

  accountsOf(subject: Subject): Account[] {
    return this.budgeted === 0
      ? []
      : this.covering(subject).flatMap(({ account }) => account ?? []);
  }

  /** Applies a change to the watches it concerns, or to one of them `only`. */
  observe(change: Change, only?: Watch): void {
    const touched = new Set<Watch>();
    const concerning = (correlationId: string, inputs: readonly string[]) => {
      const watches = this.covering({ correlationId, inputs }).filter(
        (watch) => watch === (only ?? watch),
      );
      for (const watch of watches) touched.add(watch);
      return watches;
    };
    for (const siblings of bySiblings(change.artifacts ?? NONE)) {
      const { correlationId, parents } = siblings[0] as StoredArtifact;
      for (const watch of concerning(correlationId, parents)) this.#adopt(watch, siblings);
    }
    for (const { id, artifact } of change.settle ?? NONE) {
      for (const watch of concerning(artifact.correlationId, [artifact.id]))
        watch.deliveries.delete(id);
    }
    for (const delivery of change.open ?? NONE) {
      const { correlationId, id } = delivery.artifact;
      for (const watch of concerning(correlationId, [id]))
        watch.deliveries.set(delivery.id, delivery);
    }
    for (const drop of change.drops ?? NONE) {
      for (const watch of concerning(drop.correlationId, [drop.artifactId])) {
        watch.tally.drop(drop);
        watch.cancelled ||= drop.reason === "cancelled";
      }
    }
    for (const { id, correlationId, inputs } of change.queue ?? NONE) {
      for (const watch of concerning(correlationId, idsOf(inputs))) watch.queued.add(id);
    }
    const { run } = change;
    if (run)
      for (const watch of concerning(run.correlationId, run.inputs)) watch.follow(run, change);
    for (const watch of touched) watch.touch();
  }

  /** The outputs of one run share their parents, which are looked at once for all of them. */
  #adopt(watch: Watch, siblings: readonly StoredArtifact[]): void {
    const descends = siblings[0]?.parents.some((id) => watch.family.has(id));
    for (const artifact of siblings) {
      if (this.#byArtifact.get(artifact.id)?.has(watch)) continue;
      watch.tally.published++;
      watch.artifactIds.push(artifact.id);
      addTo(this.#byArtifact, artifact.id, watch);
      if (descends || watch.family.has(artifact.id)) watch.family.set(artifact.id, artifact);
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
