import { createHash } from "node:crypto";
import { isPlain } from "../util/copy.js";

/** A digest of board data that does not depend on the order of keys. */
export function fingerprint(value: unknown): string {
  const text = JSON.stringify(value, (_, item) => {
    if (typeof item === "bigint") return `${item}n`;
    if (item instanceof Set || item instanceof Map) return [...item];
    if (!isPlain(item)) return item;
    return Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)));
  });
  return createHash("sha256").update(text).digest("hex").slice(0, 32);
}
