import { isPlain } from "../util/copy.js";
import { fromCbor, isCbor, toCbor } from "./cbor.js";

/** A value as stores keep it: JSON text where JSON gives it back exactly, else CBOR (RFC 8949). */
export type Encoded = string | Uint8Array;

/** Encodes anything that `copy` admits. The text holds no NUL and no lone surrogate: JSON escapes them. */
export function encode(value: unknown): Encoded {
  return fitsJson(value) ? JSON.stringify(value) : toCbor(value);
}

/** The reverse of {@link encode} and of {@link toBytes}. */
export function decode(encoded: Encoded | ArrayBuffer): unknown {
  if (typeof encoded === "string") return JSON.parse(encoded);
  const bytes = toBytes(encoded);
  return isCbor(bytes) ? fromCbor(bytes) : JSON.parse(bytes.toString());
}

/** For a column that holds bytes only. It shares the memory of binary input. */
export function toBytes(encoded: Encoded | ArrayBuffer): Buffer {
  if (typeof encoded === "string") return Buffer.from(encoded);
  return ArrayBuffer.isView(encoded)
    ? Buffer.from(encoded.buffer, encoded.byteOffset, encoded.byteLength)
    : Buffer.from(encoded);
}

/** Whether a trip through JSON gives back an equal value. */
export function fitsJson(value: unknown): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value === "string" || typeof value === "boolean" || value === null) return true;
  if (Array.isArray(value)) {
    // every() would pass over holes.
    for (const item of value) if (!fitsJson(item)) return false;
    return true;
  }
  if (!isPlain(value)) return false;
  for (const key in value) if (!fitsJson(value[key])) return false;
  return true;
}
