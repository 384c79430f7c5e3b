import type { Subscription } from "../agent/definition.js";
import type { Delivery, DropReason, StoredTrigger } from "../board/work.js";
import { Batcher, type OpenBatch } from "./batch.js";
import { Gate, type GateGroup } from "./gate.js";
import { batchKey, gateKey, type Key } from "./keys.js";
import { type Waiting, waitingOf } from "./waiting.js";

/** Where a matcher's deliveries end. Each leaves through exactly one of these, or through `remove`. */
export interface Outcomes {
  fire(deliveries: Delivery[], trigger: StoredTrigger): void;
  drop(deliveries: Delivery[], reason: DropReason): void;
  fail(deliveries: Delivery[], thrown: unknown): void;
}

/** What a delivery has joined. */
export interface Collection {
  readonly deliveries: Delivery[];
  readonly complete: boolean;
  /** Runs it now, if it is a partial batch. */
  flush(): void;
}

type Place = GateGroup | OpenBatch;

const membersOf = (place: Place) => ("slots" in place ? place.slots : place.items).flat();

export const BY_ARTIFACT: StoredTrigger = Object.freeze({ type: "artifact" });

/** One subscription's gate and batch, as a state machine: no I/O, no promises, time passed in. */
export class Matcher {
  readonly subscription: Subscription;
  readonly sources: readonly string[];
  /** How many deliveries it holds. */
  size = 0;
  readonly #outcomes: Outcomes;
  readonly #gate: Gate | undefined;
  readonly #batcher: Batcher | undefined;

  constructor(subscription: Subscription, sources: readonly string[], outcomes: Outcomes) {
    const { types, gate, batch } = subscription;
    this.subscription = subscription;
    this.sources = sources;
    this.#outcomes = outcomes;
    this.#gate =
      gate &&
      new Gate(types, gate, (dropped, reason) => outcomes.drop(this.#leave(dropped), reason));
    this.#batcher =
      batch &&
      new Batcher(batch, (items, reason) =>
        outcomes.fire(this.#leave(items), { type: "batch", reason }),
      );
  }

  /** When `advance` next has something to do. */
  get deadline(): number {
    return Math.min(this.#gate?.deadline ?? Infinity, this.batchDeadline);
  }

  get batchDeadline(): number {
    return this.#batcher?.deadline ?? Infinity;
  }

  get partialBatches(): number {
    return this.#batcher?.batches.size ?? 0;
  }

  /** How many entries `waiting` has. */
  get groups(): number {
    return (this.#gate?.groups.size ?? 0) + this.partialBatches;
  }

  /** Takes a delivery at its own time, so that stored ones, offered in order, end as they would have. */
  offer(delivery: Delivery, collected?: (collection: Collection) => void): void {
    const { types, gate, batch } = this.subscription;
    this.advance(delivery.at, delivery.artifact.seq);
    this.size++;
    let group: Delivery[] | undefined = [delivery];
    let key: Key;
    try {
      if (gate) {
        key = gateKey(delivery.artifact, this.subscription, gate, this.sources);
        group = this.#gate?.add(delivery, key);
      }
      if (group && batch) key = batchKey(group, types, batch);
    } catch (thrown) {
      this.#outcomes.fail(this.#leave(group ?? []), thrown);
      return;
    }

    const open = group && this.#batcher?.add(group, key, delivery.at);
    if (group && !open) this.#outcomes.fire(this.#leave(group), BY_ARTIFACT);
    if (collected) collected(this.#collection(key, group, open));
  }

  #collection(key: Key, group: Delivery[] | undefined, open: OpenBatch | undefined): Collection {
    if (!open) {
      const deliveries = group ?? this.#gate?.groups.get(key)?.slots.flat() ?? [];
      return { deliveries, complete: group !== undefined, flush() {} };
    }
    const complete = open.items.length === this.subscription.batch?.size;
    return {
      deliveries: open.items.flat(),
      complete,
      flush: () => this.#batcher?.release(open, "flush"),
    };
  }

  /** Whether a delivery takes another's place or helps others to leave, so that a full matcher must still take it. */
  isRelievedBy(delivery: Delivery): boolean {
    const { gate, batch } = this.subscription;
    const place = this.#placeByKey(delivery);
    if (!place) return false;
    if ("items" in place) return place.items.length + 1 === batch?.size;
    return (
      gate?.surplus === "latest" ||
      this.#gate?.lacks(place).includes(delivery.artifact.type) === true
    );
  }

  /** Closes the windows and batches that have run out by this time and board position. */
  advance(now: number, seq: number): void {
    this.#gate?.expire(now, seq);
    this.#batcher?.expire(now);
  }

  flush(): void {
    for (const batch of this.#batcher?.batches.values() ?? [])
      this.#batcher?.release(batch, "flush");
  }

  /** Forgets deliveries that were settled elsewhere. Their partners in a batch go back to the gate, and are returned. */
  remove(deliveries: readonly Delivery[]): Delivery[] {
    const ids = new Set(deliveries.map(({ id }) => id));
    const unbatched: Delivery[] = [];
    for (const place of this.#placesOf(deliveries)) {
      if ("slots" in place) this.size -= this.#gate?.remove(place, ids) ?? 0;
      else for (const member of this.#batcher?.remove(place, ids) ?? []) unbatched.push(member);
    }
    const partners = this.#leave(unbatched).filter(({ id }) => !ids.has(id));
    for (const partner of partners) this.offer(partner);
    return partners;
  }

  held(): Delivery[] {
    return [...this.#places()].flatMap(membersOf);
  }

  /** Each group and batch, or those that hold one of `deliveries`. */
  *waiting(agent: string, deliveries?: readonly Delivery[]): Generator<Waiting> {
    const { isJoin, withinMs } = this.subscription.gate ?? {};
    for (const place of deliveries ? this.#placesOf(deliveries) : this.#places()) {
      const { key, deadline } = place;
      const artifacts = membersOf(place).map(({ artifact }) => artifact);
      yield "slots" in place
        ? waitingOf(agent, isJoin ? "join" : "gate", artifacts, {
            lacks: this.#gate?.lacks(place),
            key,
            until: withinMs && deadline,
          })
        : waitingOf(agent, "batch", artifacts, { key, until: deadline });
    }
  }

  *#places(): Generator<Place> {
    yield* this.#gate?.groups.values() ?? [];
    yield* this.#batcher?.batches.values() ?? [];
  }

  /** Looks where the keys lead, and everywhere only for what is not there: it may be in a batch behind the gate. */
  #placesOf(deliveries: readonly Delivery[]): Set<Place> {
    const missing = new Set(deliveries.map(({ id }) => id));
    const found = new Set<Place>();
    const search = (places: Iterable<Place | undefined>) => {
      for (const place of places) {
        if (missing.size === 0) return;
        for (const { id } of place ? membersOf(place) : [])
          if (missing.delete(id)) found.add(place as Place);
      }
    };
    search(new Set(deliveries.map((delivery) => this.#placeByKey(delivery))));
    search(this.#batcher?.batches.values() ?? []);
    search(this.#places());
    return found;
  }

  #placeByKey(delivery: Delivery): Place | undefined {
    const { types, gate, batch } = this.subscription;
    try {
      if (gate)
        return this.#gate?.groups.get(
          gateKey(delivery.artifact, this.subscription, gate, this.sources),
        );
      return batch && this.#batcher?.batches.get(batchKey([delivery], types, batch));
    } catch {
      return undefined;
    }
  }

  #leave(deliveries: Delivery[]): Delivery[] {
    this.size -= deliveries.length;
    return deliveries;
  }
}
