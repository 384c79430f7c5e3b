import { checkName, invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { type ParseOptions, parsePayload } from "../../board/parse.js";
import type { FlockType } from "../../board/type.js";
import { copy } from "../../util/copy.js";
import type { Runtime } from "../runtime.js";
import { type Envelope, originOf, type PublishOptions, toEnvelope } from "./publish.js";
import { highWater, Writer } from "./writer.js";

/** Options of `publishMany`. They apply to every item. */
export interface PublishManyOptions<Payload = unknown>
  extends Omit<PublishOptions, "idempotencyKey"> {
  /** A key for each item; a string gets the item's index added to it. */
  idempotencyKey?: string | ((payload: Payload, index: number) => string);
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

function originIn(runtime: Runtime, type: FlockType, note: string): ParseOptions {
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
