import type { BatchRules } from "../agent/definition.js";
import type { Delivery } from "../board/work.js";
import { flatten } from "../util/flatten.js";
import { Deadlines, type Due } from "./deadlines.js";
import type { Key } from "./keys.js";

type Reason = "size" | "timeout" | "flush";

/** The items of one key that wait for more. An item is one artifact, or the group of a gate or gather. */
export interface OpenBatch extends Due<OpenBatch> {
  readonly key: Key;
  readonly items: Set<Delivery[]>;
}

/** Collects items until there are enough or the first has waited long enough. */
export class Batcher {
  readonly batches = new Map<Key, OpenBatch>();
  readonly #deadlines = new Deadlines<OpenBatch>();
  readonly #rules: BatchRules;
  readonly #fire: (deliveries: Delivery[], reason: Reason) => void;

  constructor(rules: BatchRules, fire: (deliveries: Delivery[], reason: Reason) => void) {
    this.#rules = rules;
    this.#fire = fire;
  }

  get deadline(): number {
    return this.#deadlines.next;
  }

  /** Returns the batch that `item` went into. */
  add(item: Delivery[], key: Key, now: number): OpenBatch {
    let batch = this.batches.get(key);
    if (!batch) {
      batch = {
        key,
        items: new Set(),
        deadline: now + (this.#rules.timeoutMs ?? Infinity),
        earlier: undefined,
        later: undefined,
      };
      this.batches.set(key, batch);
      this.#deadlines.add(batch);
    }
    if (batch.items.add(item).size >= this.#rules.size) this.release(batch, "size");
    return batch;
  }

  expire(now: number): void {
    while (this.#deadlines.first && this.deadline <= now)
      this.release(this.#deadlines.first, "timeout");
  }

  release(batch: OpenBatch, reason: Reason): void {
    if (this.batches.get(batch.key) !== batch) return;
    this.#close(batch);
    this.#fire(flatten(batch.items), reason);
  }

  /** Takes one of its items out of the batch of `key`. */
  remove(key: Key, item: Delivery[]): void {
    const batch = this.batches.get(key) as OpenBatch;
    batch.items.delete(item);
    if (batch.items.size === 0) this.#close(batch);
  }

  #close(batch: OpenBatch): void {
    this.batches.delete(batch.key);
    this.#deadlines.remove(batch);
  }
}
