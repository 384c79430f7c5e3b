import { checkName, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { parsePayload } from "../../board/parse.js";
import type { FlockType } from "../../board/type.js";
import { copy } from "../../util/copy.js";
import type { Activity } from "../lifecycle/activity.js";
import type { Envelope, PublishOptions } from "./envelope.js";
import { PacedWriter, type PacingParts } from "./paced-writer.js";
import type { Publisher } from "./publisher.js";

/** Options of `publishMany`. They apply to every item. */
export interface PublishManyOptions<Payload = unknown>
  extends Omit<PublishOptions, "idempotencyKey"> {
  /** A key for each item; a string gets the item's index added to it. */
  idempotencyKey?: string | ((payload: Payload, index: number) => string);
}

interface Parts {
  readonly publisher: Publisher;
  readonly activity: Activity;
  readonly pacing: PacingParts;
}

/** Publishes a list or a stream of payloads. */
export class BulkPublisher {
  constructor(private readonly parts: Parts) {}

  /** An array is checked whole before any of it is stored. A stream stops at its first bad item. */
  async publishMany(
    type: FlockType,
    items: Iterable<unknown> | AsyncIterable<unknown>,
    options: PublishManyOptions<never>,
  ): Promise<number> {
    const { publisher, activity, pacing } = this.parts;
    const { idempotencyKey, ...shared } = options;
    const envelope = publisher.envelope(type, shared, "publishMany()");
    checkIterable(items);
    let count = 0;
    const writer = new PacedWriter(pacing, {
      isBuffered: Array.isArray(items),
      commit(payload) {
        pacing.lifecycle.checkMayPublish();
        const own =
          idempotencyKey === undefined
            ? envelope
            : withKey(envelope, idempotencyKey, payload, count);
        count++;
        return publisher.commit(own, payload);
      },
    });
    try {
      if (Array.isArray(items)) {
        await activity.during(async () => {
          for (const payload of await this.#parseAll(type, items)) {
            const wait = writer.write(payload);
            if (wait) await wait;
          }
        });
      } else {
        const note = "those before it are published";
        const parseOptions = { ...publisher.parseOptions(type), note };
        for await (const item of items) {
          const parsed = parsePayload(type.schema, item, parseOptions, count);
          const wait = writer.write(parsed instanceof Promise ? await parsed : parsed);
          if (wait) await wait;
        }
      }
    } finally {
      await writer.finish();
    }
    return count;
  }

  async #parseAll(type: FlockType, items: readonly unknown[]): Promise<unknown[]> {
    const { slice, lifecycle } = this.parts.pacing;
    const payloads: unknown[] = [];
    const parseOptions = { ...this.parts.publisher.parseOptions(type), note: "none is published" };
    for (const item of [...items]) {
      const parsed = parsePayload(type.schema, item, parseOptions, payloads.length);
      payloads.push(parsed instanceof Promise ? await parsed : parsed);
      const pause = slice.pause();
      if (pause) await pause;
    }
    await lifecycle.open();
    return payloads;
  }
}

function checkIterable(items: unknown): void {
  const isObject = typeof items === "object" && items !== null;
  if (isObject && (Symbol.iterator in items || Symbol.asyncIterator in items)) return;
  throw invalidArgument(
    `publishMany() takes an array, an iterable or an async iterable, not ${show(items)}.`,
  );
}

function withKey(
  envelope: Envelope,
  rule: NonNullable<PublishManyOptions<never>["idempotencyKey"]>,
  payload: unknown,
  index: number,
): Envelope {
  const key = typeof rule === "function" ? rule(copy(payload) as never, index) : `${rule}:${index}`;
  return { ...envelope, idempotencyKey: checkName(key, "idempotencyKey") };
}
