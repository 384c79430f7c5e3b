import { checkName, invalidArgument } from "../../board/check.js";
import { copy } from "../../board/copy.js";
import { show } from "../../board/errors.js";
import { type Origin, parsePayload } from "../../board/parse.js";
import type { FlockType } from "../../board/type.js";
import type { Runtime } from "../runtime.js";
import {
  type Envelope,
  originOf,
  type PublishOptions,
  publishParsed,
  toEnvelope,
} from "./publish.js";

/** Options of `publishMany`. They apply to every item. */
export interface PublishManyOptions<Payload = unknown>
  extends Omit<PublishOptions, "idempotencyKey"> {
  /** A key for each item; a string gets the item's index added to it. */
  idempotencyKey?: string | ((payload: Payload, index: number) => string);
}

/** Commits left to run side by side, so that a store can write them as a group. */
const IN_FLIGHT = 256;
const LEAST_HIGH_WATER = 1024;

/** The backlog at which a stream is no longer read. */
export function highWater({ settings }: Runtime): number {
  return Math.min(Math.max(4 * settings.concurrency, LEAST_HIGH_WATER), settings.limits.queuedRuns);
}

/** An array is checked whole before any of it is stored. A stream stops at its first bad item. */
export async function publishMany(
  runtime: Runtime,
  type: FlockType,
  items: Iterable<unknown> | AsyncIterable<unknown>,
  options: PublishManyOptions<never>,
): Promise<number> {
  const { idempotencyKey, ...shared } = options;
  const envelope = toEnvelope(runtime, type, shared, "publishMany()");
  if (
    typeof items !== "object" ||
    items === null ||
    !(Symbol.iterator in items || Symbol.asyncIterator in items)
  ) {
    throw invalidArgument(
      `publishMany() takes an array, an iterable or an async iterable, not ${show(items)}.`,
    );
  }
  const envelopeOf = (payload: unknown, index: number): Envelope => {
    if (idempotencyKey === undefined) return envelope;
    const key =
      typeof idempotencyKey === "function"
        ? idempotencyKey(copy(payload) as never, index)
        : `${idempotencyKey}:${index}`;
    return { ...envelope, idempotencyKey: checkName(key, "idempotencyKey") };
  };
  const writer = new Writer(
    runtime,
    Array.isArray(items) ? runtime.settings.limits.queuedRuns : highWater(runtime),
  );
  try {
    if (Array.isArray(items)) {
      await runtime.activity.during(async () => {
        for (const payload of await parseAll(runtime, type, items)) {
          const wait = writer.write(envelopeOf(payload, writer.count), payload);
          if (wait) await wait;
        }
      });
    } else {
      const origin = originIn(runtime, type, "those before it are published");
      for await (const item of items) {
        const { count } = writer;
        const parsed = parsePayload(type.schema, item, origin, count);
        const payload = parsed instanceof Promise ? await parsed : parsed;
        const wait = writer.write(envelopeOf(payload, count), payload);
        if (wait) await wait;
      }
    }
  } finally {
    await writer.finish();
  }
  return writer.count;
}

function originIn(runtime: Runtime, type: FlockType, note: string): Origin {
  return { ...originOf(runtime, type), note };
}

async function parseAll(
  runtime: Runtime,
  type: FlockType,
  items: readonly unknown[],
): Promise<unknown[]> {
  const payloads: unknown[] = [];
  const origin = originIn(runtime, type, "none is published");
  for (const item of [...items]) {
    const parsed = parsePayload(type.schema, item, origin, payloads.length);
    payloads.push(parsed instanceof Promise ? await parsed : parsed);
    const pause = runtime.slice.pause();
    if (pause) await pause;
  }
  await runtime.open();
  return payloads;
}

/** Publishes one payload after another, no faster than the flock and its store can take them. */
class Writer {
  count = 0;
  readonly #runtime: Runtime;
  readonly #mark: number;
  #pending: Promise<unknown>[] = [];
  #failure: { thrown: unknown } | undefined;

  constructor(runtime: Runtime, mark: number) {
    this.#runtime = runtime;
    this.#mark = mark;
  }

  /** Returns a promise if the caller has to wait before the next. */
  write(envelope: Envelope, payload: unknown): Promise<void> | undefined {
    const { coordination, slice } = this.#runtime;
    this.#runtime.checkUsable();
    const crowded =
      this.#pending.length >= IN_FLIGHT ||
      coordination.backlog() + this.#pending.length >= this.#mark;
    if (crowded || this.#failure || !this.#runtime.isOpen)
      return this.#waitAndWrite(envelope, payload);
    this.#send(envelope, payload);
    return slice.pause();
  }

  async finish(): Promise<void> {
    await Promise.all(this.#pending.splice(0));
    if (this.#failure) throw this.#failure.thrown;
  }

  async #waitAndWrite(envelope: Envelope, payload: unknown): Promise<void> {
    const { coordination } = this.#runtime;
    await this.finish();
    await this.#runtime.open();
    for (let wait = coordination.room(this.#mark); wait; wait = coordination.room(this.#mark))
      await wait;
    this.#runtime.checkUsable();
    this.#send(envelope, payload);
  }

  #send(envelope: Envelope, payload: unknown): void {
    this.count++;
    const published = publishParsed(this.#runtime, envelope, payload);
    if (published instanceof Promise) this.#track(published);
  }

  #track(published: Promise<unknown>): void {
    this.#pending.push(
      published.catch((thrown: unknown) => {
        this.#failure ??= { thrown };
      }),
    );
  }
}
