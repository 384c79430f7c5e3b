/** Something that can stand in {@link Deadlines}. */
export interface Due<Self> {
  deadline: number;
  earlier: Self | undefined;
  later: Self | undefined;
}

/** Items in order of deadline. They come nearly in that order, so every operation takes constant time. */
export class Deadlines<Item extends Due<Item>> {
  first: Item | undefined;
  #last: Item | undefined;

  get next(): number {
    return this.first?.deadline ?? Infinity;
  }

  add(item: Item): void {
    if (item.deadline === Infinity) return;
    let earlier = this.#last;
    while (earlier && earlier.deadline > item.deadline) earlier = earlier.earlier;
    const later = earlier ? earlier.later : this.first;
    this.#link(earlier, item);
    this.#link(item, later);
  }

  remove(item: Item): void {
    if (item.deadline === Infinity) return;
    this.#link(item.earlier, item.later);
    item.earlier = undefined;
    item.later = undefined;
  }

  #link(earlier: Item | undefined, later: Item | undefined): void {
    if (earlier) earlier.later = later;
    else this.first = later;
    if (later) later.earlier = earlier;
    else this.#last = earlier;
  }
}
