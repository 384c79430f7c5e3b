/** Thrown by {@link copy} for a value no store could give back; `path` grows as it unwinds. */
export class Unstorable extends Error {
  readonly path: PropertyKey[] = [];
}

/**
 * A deep copy of board data: primitives, plain objects, arrays, Date, Map, Set, URL and typed
 * arrays. `structuredClone` takes some twenty times as long on a small payload.
 */
export function copy<T>(value: T, renameKey?: (key: string) => string): T {
  if (typeof value !== "object") {
    if (typeof value === "function" || typeof value === "symbol") {
      throw new Unstorable(`a ${typeof value} cannot go on the board`);
    }
    return value;
  }
  if (value === null) return value;
  if (Array.isArray(value)) return copyArray(value, renameKey) as T;
  return (isPlain(value) ? copyObject(value, renameKey) : copyBuiltIn(value, renameKey)) as T;
}

/** True for object literals, also those of another realm, and objects without a prototype. */
export function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return (
    prototype === Object.prototype ||
    prototype === null ||
    Object.getPrototypeOf(prototype) === null
  );
}

/** Plain assignment to `__proto__` would set the prototype in place of a key. */
export function setOwn(target: Record<string, unknown>, key: string, value: unknown): void {
  if (key === "__proto__") {
    Object.defineProperty(target, key, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
  } else {
    target[key] = value;
  }
}

function copyObject(source: Record<string, unknown>, renameKey?: (key: string) => string): object {
  const target: Record<string, unknown> = {};
  let key = "";
  try {
    for (key of Object.keys(source)) {
      setOwn(target, renameKey ? renameKey(key) : key, copy(source[key], renameKey));
    }
  } catch (error) {
    throw at(key, error);
  }
  return target;
}

function copyArray(source: unknown[], renameKey?: (key: string) => string): unknown[] {
  const target = new Array(source.length);
  let index = 0;
  try {
    for (; index < source.length; index++) target[index] = copy(source[index], renameKey);
  } catch (error) {
    throw at(index, error);
  }
  return target;
}

function copyBuiltIn(value: object, renameKey?: (key: string) => string): object {
  if (value instanceof Date) return new Date(value.getTime());
  // Buffer's own slice() shares its memory.
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (ArrayBuffer.isView(value) && !(value instanceof DataView))
    return (value as Uint8Array).slice();
  if (value instanceof Map) return new Map(copy([...value], renameKey));
  if (value instanceof Set) return new Set(copy([...value], renameKey));
  if (value instanceof URL) return new URL(value.href);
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
