import { isDate, isMap, isSet } from "./realm.js";

/**
 * A deep copy of board data: primitives, plain objects, arrays, Date, Map, Set, URL and typed
 * arrays. Anything else is shared. `structuredClone` is far slower on a small payload.
 */
export function copy<T>(value: T): T {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copy) as T;
  if (!isPlain(value)) return copyBuiltIn(value) as T;
  // Spreading makes every key an own one, so that even "__proto__" can be assigned to.
  const target: Record<string, unknown> = { ...value };
  for (const key in target) {
    const field = target[key];
    if (typeof field === "object" && Object.hasOwn(target, key)) target[key] = copy(field);
  }
  return target as T;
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

function copyBuiltIn(value: object): object {
  if (isDate(value)) return new Date(value.getTime());
  // Buffer's own slice() shares its memory.
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (ArrayBuffer.isView(value) && !(value instanceof DataView))
    return (value as Uint8Array).slice();
  if (isMap(value)) return new Map(copy([...value]));
  if (isSet(value)) return new Set(copy([...value]));
  return value instanceof URL ? new URL(value.href) : value;
}
