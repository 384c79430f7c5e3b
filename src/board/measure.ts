import { isPlain } from "../util/copy.js";
import { isDate, isForeign, isMap, isSet } from "../util/realm.js";
import type { Limits } from "./limits.js";

const BYTES_PER_VALUE = 8;
/** A shorter key is counted by its characters, which saves a call for each field. */
const LONG_KEY = 32;

export type Problem = "payloadBytes" | "depth" | "cycle";

/** What a walk through a value has found. */
export interface Measure {
  bytes: number;
  /** How many values it is made of, itself included. */
  values: number;
  /** How many of those are objects or lists. */
  objects: number;
  problem: Problem | undefined;
  hasProtoKey: boolean;
  /** It holds an instance of a class, whose fields were not counted. */
  hasInstance: boolean;
  /** One of those instances is not a Date, and so may hold any number of values. */
  hidesValues: boolean;
  /** It holds a Date, Map or Set from another realm, which zod would refuse. */
  hasForeign: boolean;
  /** The objects above the point where the walk gave up. */
  above: object[] | undefined;
}

type Bounds = Pick<Limits, "payloadBytes" | "depth">;

/** Walks a value once, giving up at the first limit it passes, so that no input can stall it. */
export function measure(value: unknown, limits: Bounds): Measure {
  const found: Measure = {
    bytes: 0,
    values: 0,
    objects: 0,
    problem: undefined,
    hasProtoKey: false,
    hasInstance: false,
    hidesValues: false,
    hasForeign: false,
    above: undefined,
  };
  if (visit(value, 0, found, limits)) return found;
  const cyclic = found.above && new Set(found.above).size < found.above.length;
  found.problem = cyclic ? "cycle" : (found.problem ?? "payloadBytes");
  return found;
}

function visit(value: unknown, depth: number, found: Measure, limits: Bounds): boolean {
  found.values++;
  if (typeof value === "string") {
    found.bytes += Buffer.byteLength(value) || 1;
  } else if (typeof value !== "object" || value === null) {
    found.bytes += typeof value === "bigint" ? bytesOfBigint(value) : BYTES_PER_VALUE;
  } else if (!visitObject(value, depth, found, limits)) {
    found.above ??= [];
    found.above.push(value);
    return false;
  }
  return found.bytes <= limits.payloadBytes;
}

function visitObject(value: object, depth: number, found: Measure, limits: Bounds): boolean {
  found.bytes += BYTES_PER_VALUE;
  found.objects++;
  const plain = isPlain(value);
  if (!plain && ArrayBuffer.isView(value)) {
    found.bytes += value.byteLength;
  } else if (!plain && value instanceof URL) {
    found.bytes += value.href.length;
  } else if (depth >= limits.depth) {
    found.problem = "depth";
    return false;
  } else if (plain) {
    for (const key in value) {
      if (key === "__proto__") found.hasProtoKey = true;
      found.bytes += key.length > LONG_KEY ? Buffer.byteLength(key) : key.length;
      if (!visit(value[key], depth + 1, found, limits)) return false;
    }
  } else if (Array.isArray(value) || isSet(value) || isMap(value)) {
    if (!Array.isArray(value) && isForeign(value)) found.hasForeign = true;
    for (const item of value) if (!visit(item, depth + 1, found, limits)) return false;
  } else {
    found.hasInstance = true;
    if (!isDate(value)) found.hidesValues = true;
    else if (isForeign(value)) found.hasForeign = true;
  }
  return true;
}

function bytesOfBigint(value: bigint): number {
  return Math.max(Math.ceil(value.toString(16).length / 2), BYTES_PER_VALUE);
}
