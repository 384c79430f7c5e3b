import type { Embed, EmbedOptions } from "../engine/embed/embed.js";
import { onAbort, wokenOrAborted } from "../util/abort.js";
import { TimeSlice } from "../util/time-slice.js";
import { beginningOf } from "./text.js";
import { embedTexts, similarity, type Vector } from "./vectors.js";

/** Few enough for Gemini, which takes 100, and for a local model's memory. */
const BATCH_SIZE = 100;
/** About what a key, a Map entry and a typed array take beside the numbers. */
const ENTRY_BYTES = 400;

export const DEFAULT_CACHE_BYTES = 128 * 2 ** 20;

/** A text to embed. */
export interface Passage {
  readonly text: string;
  /** Equal texts share a vector only within one audience. Otherwise a run's usage would show that another tenant has the same text. */
  readonly audience: string;
}

/** The options for one run's calls of `embed`. */
export type Caller = EmbedOptions & { readonly signal: AbortSignal };

/** The passages that have one key, by their places in the caller's list. */
interface Wanted {
  readonly text: string;
  readonly places: number[];
}

/**
 * Embeds texts in batches, and keeps the most recently used vectors. It keeps digests, and no text.
 *
 * A run that needs a text which another run is embedding waits for it. If that call fails, the
 * waiting run makes its own, so no run gets another's error, cancellation or spent budget.
 */
export class Embeddings {
  /** A Map keeps the order of insertion, so its first entry is the least recently used. */
  readonly #vectors = new Map<string, Vector>();
  /** For each key that is being embedded, who waits for the end of its batch. */
  readonly #pending = new Map<string, Set<() => void>>();
  readonly #slice = new TimeSlice();
  #bytes = 0;
  #hasWarned = false;

  constructor(
    private readonly embed: Embed,
    private readonly maxBytes: number,
  ) {}

  async vectorsOf(passages: readonly Passage[], caller: Caller): Promise<Vector[]> {
    return this.#map(passages, caller, (vector) => vector);
  }

  /** How close each passage is to the closest of `targets`. */
  similarities(
    passages: readonly Passage[],
    targets: readonly Vector[],
    caller: Caller,
  ): Promise<number[]> {
    return this.#map(passages, caller, (vector) => {
      let best = -1;
      for (const target of targets) {
        // Either may be the wrong one, and if it stayed, every retry would fail as well.
        if (target.length !== vector.length) this.#clear();
        best = Math.max(best, similarity(target, vector));
      }
      return best;
    });
  }

  /** Uses every kept vector before it adds any, so that a list larger than the cache pays only for the excess. */
  async #map<Result>(
    passages: readonly Passage[],
    caller: Caller,
    use: (vector: Vector) => Result,
  ): Promise<Result[]> {
    const results = new Array<Result>(passages.length);
    const wanted = await this.#byKey(passages, caller);
    const count = wanted.size;
    const deliver = (key: string, vector: Vector) => {
      if (wanted.size === count) this.#warnIfTooMany(count, vector, caller);
      const result = use(vector);
      for (const place of wanted.get(key)?.places ?? []) results[place] = result;
      wanted.delete(key);
    };
    const deliverKept = (key: string) => {
      const vector = this.#vectors.get(key);
      if (vector) deliver(key, this.#keep(key, vector));
      return vector !== undefined;
    };

    for (const key of wanted.keys()) {
      deliverKept(key);
      const pause = this.#slice.pause();
      if (pause) await pause;
    }
    while (wanted.size > 0) {
      await this.#slice.pause();
      caller.signal.throwIfAborted();
      const batch = new Map<string, string>();
      let elsewhere: Set<() => void> | undefined;
      for (const [key, { text }] of wanted) {
        if (deliverKept(key)) continue;
        if (this.#pending.has(key)) elsewhere ??= this.#pending.get(key);
        else if (batch.set(key, text).size === BATCH_SIZE) break;
      }
      if (batch.size > 0) {
        for (const [key, vector] of await this.#embedBatch(batch, caller)) deliver(key, vector);
      } else if (elsewhere) await wokenOrAborted(elsewhere, caller.signal);
    }
    return results;
  }

  async #byKey(passages: readonly Passage[], { locals = {} }: Caller) {
    const { hash } = process.getBuiltinModule("node:crypto");
    const account = JSON.stringify((await this.embed.account?.(locals)) ?? "");
    const wanted = new Map<string, Wanted>();
    for (const [place, passage] of passages.entries()) {
      const text = beginningOf(passage.text);
      const key = hash("sha256", `${account}\0${passage.audience}\0${text}`, "base64");
      if (!wanted.has(key)) wanted.set(key, { text, places: [] });
      wanted.get(key)?.places.push(place);
      const pause = this.#slice.pause();
      if (pause) await pause;
    }
    return wanted;
  }

  async #embedBatch(batch: Map<string, string>, caller: Caller): Promise<[string, Vector][]> {
    const keys = [...batch.keys()];
    const waiters = new Set<() => void>();
    for (const key of keys) this.#pending.set(key, waiters);
    const release = () => {
      for (const key of keys) if (this.#pending.get(key) === waiters) this.#pending.delete(key);
      for (const wake of waiters) wake();
    };
    // An `embed` that ignores its signal must not hold up other runs.
    const stopListening = onAbort(caller.signal, release);
    try {
      const vectors = await embedTexts(this.embed, [...batch.values()], caller);
      return keys.map((key, index) => [key, this.#keep(key, vectors[index] as Vector)]);
    } finally {
      stopListening();
      release();
    }
  }

  #warnIfTooMany(count: number, sample: Vector, { log }: Caller): void {
    const room = Math.floor(this.maxBytes / (sample.byteLength + ENTRY_BYTES));
    if (count <= room || this.#hasWarned) return;
    this.#hasWarned = true;
    log?.warn(
      `The cache has room for ${room} of the ${count} vectors that a run compares, so each run embeds the rest again. Narrow the filter of Context.similar(), or raise its cacheBytes.`,
    );
  }

  /** Makes a vector the most recently used one. */
  #keep(key: string, vector: Vector): Vector {
    this.#forget(key);
    this.#vectors.set(key, vector);
    this.#bytes += vector.byteLength + ENTRY_BYTES;
    if (this.#bytes <= this.maxBytes) return vector;
    for (const oldest of this.#vectors.keys()) {
      this.#forget(oldest);
      if (this.#bytes <= this.maxBytes) break;
    }
    return vector;
  }

  #forget(key: string): void {
    const vector = this.#vectors.get(key);
    this.#vectors.delete(key);
    if (vector) this.#bytes -= vector.byteLength + ENTRY_BYTES;
  }

  #clear(): void {
    this.#vectors.clear();
    this.#bytes = 0;
  }
}
