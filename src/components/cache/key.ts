import type { Hash } from "node:crypto";
import { invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { isPlain } from "../../util/copy.js";

/**
 * A digest that two values share only if they are the same board data. Unlike JSON it tells a Date
 * from its text and a Set from an array; the order of an object's keys does not count.
 */
export function keyOf(value: unknown): string {
  const hash = process.getBuiltinModule("node:crypto").createHash("sha256");
  write(hash, value);
  return hash.digest("base64");
}

function write(hash: Hash, value: unknown): void {
  // UTF-8 would turn every lone surrogate into the same character.
  const text = (kind: string, content: string) =>
    void hash.update(`${kind} ${content.length}:${content}`, "utf16le");
  const list = (kind: string, items: readonly unknown[]) => {
    text(kind, String(items.length));
    for (const item of items) write(hash, item);
  };
  if (Array.isArray(value)) list("array", value);
  else if (isPlain(value))
    list(
      "record",
      Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)),
    );
  else if (value instanceof Map) list("map", [...value]);
  else if (value instanceof Set) list("set", [...value]);
  else if (value instanceof Date) text("date", String(value.getTime()));
  else if (value instanceof URL) text("url", value.href);
  else if (ArrayBuffer.isView(value)) {
    text(value.constructor.name, String(value.byteLength));
    hash.update(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  } else if (value !== Object(value) && typeof value !== "symbol") {
    text(typeof value, Object.is(value, -0) ? "-0" : String(value));
  } else {
    throw invalidArgument(
      `The key of cache() must be data that a payload may hold, not ${show(value)}.`,
    );
  }
}
