import { copy, isPlain, setOwn } from "../util/copy.js";
import { isMap, isSet } from "../util/realm.js";

/** Thrown by {@link adopt} for a value no store could give back; `path` grows as it unwinds. */
export class Unstorable extends Error {
  readonly path: PropertyKey[] = [];
}

type Rename = (key: string) => string;

/** A deep copy of a user's value, which refuses all that is not board data. */
export function adopt<T>(value: T, rename?: Rename): T {
  if (typeof value === "function" || typeof value === "symbol") {
    throw new Unstorable(`a ${typeof value} cannot go on the board`);
  }
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return adoptArray(value, rename) as T;
  return (isPlain(value) ? adoptObject(value, rename) : adoptBuiltIn(value, rename)) as T;
}

function adoptObject(source: Record<string, unknown>, rename?: Rename): object {
  const target: Record<string, unknown> = {};
  let key = "";
  try {
    for (key of Object.keys(source))
      setOwn(target, rename ? rename(key) : key, adopt(source[key], rename));
  } catch (error) {
    throw at(key, error);
  }
  return target;
}

function adoptArray(source: unknown[], rename?: Rename): unknown[] {
  const target = new Array(source.length);
  let index = 0;
  try {
    for (; index < source.length; index++) target[index] = adopt(source[index], rename);
  } catch (error) {
    throw at(index, error);
  }
  return target;
}

function adoptBuiltIn(value: object, rename?: Rename): object {
  if (isMap(value)) return new Map(adopt([...value], rename));
  if (isSet(value)) return new Set(adopt([...value], rename));
  const copied = copy(value);
  if (copied !== value) return copied;
  if (value instanceof Promise)
    throw new Unstorable("a Promise cannot go on the board; await it first");
  throw new Unstorable(
    `an instance of ${value.constructor?.name || "a class"} cannot go on the board; use plain objects, arrays, Date, Map, Set, URL or Uint8Array`,
  );
}

function at(key: PropertyKey, error: unknown): unknown {
  if (error instanceof Unstorable) error.path.unshift(key);
  return error;
}
