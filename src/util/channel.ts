import { Fifo } from "./fifo.js";

/** An async iterator that is pushed to. It buffers from its creation, not from the first `next()`. */
export class Channel<Item> implements AsyncIterableIterator<Item> {
  readonly #buffer = new Fifo<Item>();
  readonly #readers = new Fifo<() => void>();
  readonly #onLeave: () => unknown;
  #ended = false;
  #error: unknown;

  /** `onLeave` is called, and waited for, if the reader stops before the end. */
  constructor(onLeave: () => unknown) {
    this.#onLeave = onLeave;
  }

  get buffered(): number {
    return this.#buffer.size;
  }

  push(item: Item): void {
    if (this.#ended) return;
    this.#buffer.push(item);
    this.#readers.shift()?.();
  }

  /** Takes these items out of the buffer. */
  discard(test: (item: Item) => boolean): void {
    this.#buffer.extract(test);
  }

  /** The reader gets what is buffered, and then the error, if any. */
  end(error?: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    while (this.#readers.size > 0) this.#readers.shift()?.();
  }

  async next(): Promise<IteratorResult<Item, undefined>> {
    while (this.#buffer.size === 0 && !this.#ended)
      await new Promise<void>((wake) => this.#readers.push(wake));
    if (this.#buffer.size > 0) return { done: false, value: this.#buffer.shift() as Item };
    const error = this.#error;
    this.#error = undefined;
    if (error) throw error;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<Item, undefined>> {
    const leaving = !this.#ended && this.#onLeave();
    this.end();
    this.#error = undefined;
    this.discard(() => true);
    await leaving;
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
