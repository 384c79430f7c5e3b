/** Gives the key, or keys, under which a row is indexed. */
type KeyOf<Row> = (row: Row) => string | readonly string[];

interface Index<Row> {
  /** Most keys have one row, which needs no array. */
  readonly rows: Map<string, Row | Row[]>;
  /** How many of the log's rows it covers. */
  covered: number;
}

/** Rows in order of arrival. An index is built when first read and caught up on later reads, so writes pay for none. */
export class Log<Row extends object> {
  rows: Row[] = [];
  readonly #indexes = new Map<KeyOf<Row>, Index<Row>>();

  /** The rows under `key`, in order. Pass the same `keyOf` each time: it names the index. */
  find(keyOf: KeyOf<Row>, key: string): readonly Row[] {
    let index = this.#indexes.get(keyOf);
    if (!index) {
      index = { rows: new Map(), covered: 0 };
      this.#indexes.set(keyOf, index);
    }
    for (; index.covered < this.rows.length; index.covered++) {
      const row = this.rows[index.covered] as Row;
      const keys = keyOf(row);
      if (typeof keys === "string") add(index, keys, row);
      else for (const each of keys) add(index, each, row);
    }
    return asList(index.rows.get(key));
  }

  /** Removes the rows among the first `end` that `doomed` selects, and returns them. */
  remove(end: number, doomed: (row: Row, position: number) => boolean): Row[] {
    const kept: Row[] = [];
    const removed: Row[] = [];
    const positions: number[] = [];
    for (let position = 0; position < end; position++) {
      const row = this.rows[position] as Row;
      if (doomed(row, position)) {
        removed.push(row);
        positions.push(position);
      } else {
        kept.push(row);
      }
    }
    if (removed.length === 0) return removed;
    this.rows = kept.concat(this.rows.slice(end));
    for (const [keyOf, index] of this.#indexes) {
      const covered = removed.filter((_, at) => (positions[at] as number) < index.covered);
      index.covered -= covered.length;
      unindex(index, keyOf, covered);
    }
    return removed;
  }
}

function asList<Row>(rows: Row | Row[] | undefined): Row[] {
  return Array.isArray(rows) ? rows : rows ? [rows] : [];
}

function add<Row>(index: Index<Row>, key: string, row: Row): void {
  const present = index.rows.get(key);
  if (Array.isArray(present)) present.push(row);
  else index.rows.set(key, present ? [present, row] : row);
}

function unindex<Row>(index: Index<Row>, keyOf: KeyOf<Row>, rows: Row[]): void {
  const gone = new Set(rows);
  for (const key of new Set(rows.flatMap(keyOf))) {
    const left = asList(index.rows.get(key)).filter((row) => !gone.has(row));
    if (left.length > 0) index.rows.set(key, left);
    else index.rows.delete(key);
  }
}
