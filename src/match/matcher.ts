import type { Subscription } from "../agent/definition.js";
import type { Delivery, DropReason, StoredTrigger } from "../board/work.js";
import { Batcher, type OpenBatch } from "./batch.js";
import { Gate } from "./gate.js";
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
    const { types, gate, batch } = this.subscription;
    try {
      if (!gate) {
        const open = batch && this.#batcher?.batches.get(batchKey([delivery], types, batch));
        return open !== undefined && open.items.length + 1 === batch?.size;
      }
      const group = this.#gate?.groups.get(
        gateKey(delivery.artifact, this.subscription, gate, this.sources),
      );
      if (!group) return false;
      return (
        gate.surplus === "latest" ||
        this.#gate?.lacks(group).includes(delivery.artifact.type) === true
      );
    } catch {
      // Offering it reports the key function's error.
      return true;
    }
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
  remove(ids: ReadonlySet<string>): Delivery[] {
    this.#gate?.remove(ids);
    const partners = this.#batcher?.remove(ids) ?? [];
    this.size = this.held().length;
    for (const partner of partners) this.offer(partner);
    return partners;
  }

  held(): Delivery[] {
    const inGate = [...(this.#gate?.groups.values() ?? [])].flatMap(({ slots }) => slots.flat());
    return inGate.concat(
      [...(this.#batcher?.batches.values() ?? [])].flatMap(({ items }) => items.flat()),
    );
  }

  *waiting(agent: string): Generator<Waiting> {
    const artifactsOf = (lists: Delivery[][]) => lists.flat().map(({ artifact }) => artifact);
    const { isJoin, withinMs } = this.subscription.gate ?? {};
    for (const group of this.#gate?.groups.values() ?? []) {
      const details = {
        lacks: this.#gate?.lacks(group),
        key: group.key,
        until: withinMs && group.deadline,
      };
      yield waitingOf(agent, isJoin ? "join" : "gate", artifactsOf(group.slots), details);
    }
    for (const { items, key, deadline } of this.#batcher?.batches.values() ?? []) {
      yield waitingOf(agent, "batch", artifactsOf(items), { key, until: deadline });
    }
  }

  #leave(deliveries: Delivery[]): Delivery[] {
    this.size -= deliveries.length;
    return deliveries;
  }
}
