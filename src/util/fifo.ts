const WASTE_TOLERATED = 1024;

/** A queue whose `shift` and `delete` take constant time at any length. */
export class Fifo<Item> {
  #items: (Item | undefined)[] = [];
  #head = 0;
  #end = 0;
  /** Items that were deleted, but still have their place in `#items`. */
  #deleted: Set<Item> | undefined;
  size = 0;

  push(item: Item): void {
    this.#items[this.#end++] = item;
    this.size++;
  }

  shift(): Item | undefined {
    if (this.size === 0) return undefined;
    let item: Item;
    do {
      item = this.#items[this.#head] as Item;
      this.#items[this.#head++] = undefined;
    } while (this.#deleted?.delete(item));
    this.size--;
    if (this.#head === this.#end) this.#head = this.#end = 0;
    else if (this.#head > WASTE_TOLERATED && this.#head > this.size) this.#keep(this.toArray());
    return item;
  }

  /** Takes out an item that is in the queue, and has been pushed only once. */
  delete(item: Item): void {
    this.#deleted ??= new Set();
    this.#deleted.add(item);
    if (this.#deleted.size > --this.size) this.#keep(this.toArray());
  }

  /** The newest item, which may have been deleted. */
  get last(): Item | undefined {
    return this.#items[this.#end - 1];
  }

  toArray(): Item[] {
    const items = this.#items.slice(this.#head, this.#end) as Item[];
    const deleted = this.#deleted;
    return deleted ? items.filter((item) => !deleted.has(item)) : items;
  }

  /** Takes out the items that `test` selects, and returns them. */
  extract(test: (item: Item) => boolean): Item[] {
    const items = this.toArray();
    this.#keep(items.filter((item) => !test(item)));
    return items.filter(test);
  }

  #keep(items: Item[]): void {
    this.#items = items;
    this.#head = 0;
    this.#end = this.size = items.length;
    this.#deleted = undefined;
  }
}
