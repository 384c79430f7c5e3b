/** One cached output. */
export interface Entry {
  readonly agent: string;
  readonly output: unknown;
  readonly bytes: number;
  readonly expiresAt: number;
}

/** Entries within a count and a size; the least recently used go first. It needs no timer. */
export class Entries {
  /** A Map keeps the order of insertion, so its first entry is the least recently used. */
  readonly #all = new Map<string, Entry>();
  readonly #maxEntries: number;
  readonly #maxBytes: number;
  #bytes = 0;

  constructor(maxEntries: number, maxBytes: number) {
    this.#maxEntries = maxEntries;
    this.#maxBytes = maxBytes;
  }

  get(key: string): Entry | undefined {
    const entry = this.#all.get(key);
    this.delete(key);
    if (!entry || entry.expiresAt <= Date.now()) return undefined;
    this.set(key, entry);
    return entry;
  }

  set(key: string, entry: Entry): void {
    this.delete(key);
    if (entry.bytes > this.#maxBytes) return;
    this.#all.set(key, entry);
    this.#bytes += entry.bytes;
    for (const oldest of this.#all.keys()) {
      if (this.#all.size <= this.#maxEntries && this.#bytes <= this.#maxBytes) break;
      this.delete(oldest);
    }
  }

  /** With `only`, an entry that has taken that one's place stays. */
  delete(key: string, only?: Entry): void {
    const entry = this.#all.get(key);
    if (!entry || (only ?? entry) !== entry) return;
    this.#all.delete(key);
    this.#bytes -= entry.bytes;
  }

  deleteOf(agent: string): void {
    for (const [key, entry] of this.#all) if (entry.agent === agent) this.delete(key);
  }
}
