const WASTE_TOLERATED = 1024;

/** A queue whose `shift` takes constant time at any length. */
export class Fifo<Item> {
  #items: (Item | undefined)[] = [];
  #head = 0;
  size = 0;

  push(item: Item): void {
    this.#items[this.#head + this.size++] = item;
  }

  shift(): Item | undefined {
    if (this.size === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    this.size--;
    if (this.#head > WASTE_TOLERATED && this.#head > this.size) {
      this.#items = this.#items.slice(this.#head, this.#head + this.size);
      this.#head = 0;
    } else if (this.size === 0) {
      this.#head = 0;
    }
    return item;
  }

  /** Takes out the items that `test` selects, and returns them. */
  extract(test: (item: Item) => boolean): Item[] {
    const items = this.#items.slice(this.#head, this.#head + this.size) as Item[];
    this.#items = items.filter((item) => !test(item));
    this.#head = 0;
    this.size = this.#items.length;
    return items.filter(test);
  }
}
