import { addTo, removeFrom } from "../../util/multimap.js";

/** Gives the keys under which a row is indexed. They stay the same for a row's id. */
type KeysOf<Row> = (row: Row) => readonly string[];

/** Rows that come and go, in the order they came. An index is kept only from when it is first read. */
export class Table<Row extends { readonly id: string }> {
  readonly #rows = new Map<string, Row>();
  #indexes: Map<KeysOf<Row>, Map<string, Set<string>>> | undefined;

  get(id: string): Row | undefined {
    return this.#rows.get(id);
  }

  all(): Row[] {
    return [...this.#rows.values()];
  }

  /** The rows under `key`. Pass the same `keysOf` each time: it names the index. */
  find(keysOf: KeysOf<Row>, key: string): Row[] {
    this.#indexes ??= new Map();
    let index = this.#indexes.get(keysOf);
    if (!index) {
      index = new Map();
      this.#indexes.set(keysOf, index);
      for (const row of this.#rows.values()) link(index, keysOf(row), row.id);
    }
    return Array.from(index.get(key) ?? [], (id) => this.#rows.get(id) as Row);
  }

  put(row: Row): void {
    this.#rows.set(row.id, row);
    if (this.#indexes)
      for (const [keysOf, index] of this.#indexes) link(index, keysOf(row), row.id);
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
