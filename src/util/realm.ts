// Jest runs code in a realm of its own, where a Date, Map or Set that Node made fails `instanceof`.

const types = () => process.getBuiltinModule("node:util").types;

export function isDate(value: object): value is Date {
  return value instanceof Date || (isForeign(value) && types().isDate(value));
}

export function isMap(value: object): value is Map<unknown, unknown> {
  return value instanceof Map || (isForeign(value) && types().isMap(value));
}

export function isSet(value: object): value is Set<unknown> {
  return value instanceof Set || (isForeign(value) && types().isSet(value));
}

/** True for an instance of a class from another realm. */
export function isForeign(instance: object): boolean {
  return !(instance instanceof Object);
}
