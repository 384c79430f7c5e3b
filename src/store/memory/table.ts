import { addTo, removeFrom } from "../../util/multimap.js";

/** Gives the keys under which a row is indexed. */
type KeysOf<Row> = (row: Row) => readonly string[];

/** Rows that come and go, in the order they came. An index is kept only from when it is first read. */
export class Table<Row extends { readonly id: string }> {
  readonly #rows = new Map<string, Row>();
  #indexes: Map<KeysOf<Row>, Map<string, Set<string>>> | undefined;

  get(id: string): Row | undefined {
    return this.#rows.get(id);
  }

  all(): Iterable<Row> {
    return this.#rows.values();
  }

  /** The rows under `key`, in the order they got it. Pass the same `keysOf` each time: it names the index. */
  *find(keysOf: KeysOf<Row>, key: string): Iterable<Row> {
    this.#indexes ??= new Map();
    let index = this.#indexes.get(keysOf);
    if (!index) {
      index = new Map();
      this.#indexes.set(keysOf, index);
      for (const row of this.#rows.values()) link(index, keysOf(row), row.id);
    }
    for (const id of index.get(key) ?? []) yield this.#rows.get(id) as Row;
  }

  put(row: Row): void {
    if (this.#indexes) this.#reindex(row);
    this.#rows.set(row.id, row);
  }

  /** A row that replaces another keeps its place under the keys that they share. */
  #reindex(row: Row): void {
    const previous = this.#rows.get(row.id);
    for (const [keysOf, index] of this.#indexes ?? []) {
      const keys = keysOf(row);
      link(index, keys, row.id);
      if (!previous) continue;
      const kept = new Set(keys);
      const lost = keysOf(previous).filter((key) => !kept.has(key));
      unlink(index, lost, row.id);
    }
  }

  delete(id: string): void {
    const row = this.#indexes && this.#rows.get(id);
    if (row) for (const [keysOf, index] of this.#indexes ?? []) unlink(index, keysOf(row), id);
    this.#rows.delete(id);
  }
}

function link(index: Map<string, Set<string>>, keys: readonly string[], id: string): void {
  for (const key of keys) addTo(index, key, id);
}

function unlink(index: Map<string, Set<string>>, keys: readonly string[], id: string): void {
  for (const key of keys) removeFrom(index, key, id);
}
