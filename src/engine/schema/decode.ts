import { isPlain, setOwn } from "../../util/copy.js";
import { fits, INTEGER, isLiteral, toDate } from "./fits.js";
import { acceptsNull, type Field, resolve, type Shape } from "./shape.js";

/**
 * The inverse of `writeSchema`: turns a model's JSON into input for the zod schema. It takes either
 * form of a record or tuple, and leaves whatever it cannot read for zod to report.
 */
export function decode(given: Shape, json: unknown, closed: boolean): unknown {
  const shape = resolve(given);
  const isContainer = "fields" in shape || "item" in shape || "key" in shape;
  const value = isContainer ? unquote(json) : json;
  switch (shape.kind) {
    case "enum":
      return shape.values.find((literal) => isLiteral(literal, value)) ?? value;
    case "date":
      return toDate(value) ?? value;
    case "bigint":
      return Number.isSafeInteger(value) || (typeof value === "string" && INTEGER.test(value))
        ? BigInt(value as string)
        : value;
    case "url":
      return fits(shape, value, closed) ? new URL(value as string) : value;
    case "object":
      return isPlain(value) ? decodeObject(shape.fields, shape.rest, value, closed) : value;
    case "tuple":
      return decodeTuple(shape.fields, shape.rest, value, closed);
    case "array":
    case "set": {
      if (!Array.isArray(value)) return value;
      const items = value.map((item) => decode(shape.item, item, closed));
      return shape.kind === "set" ? new Set(items) : items;
    }
    case "record":
    case "map": {
      const entries = entriesOf(value)?.map(([key, item]): [unknown, unknown] => [
        shape.kind === "map" ? decode(shape.key, key, closed) : key,
        decode(shape.value, item, closed),
      ]);
      if (!entries) return value;
      if (shape.kind === "map") return new Map(entries);
      return entries.some(([key]) => typeof key === "object") ? value : Object.fromEntries(entries);
    }
    case "union": {
      const option = choose(shape.options, value, closed);
      return option ? decode(option, value, closed) : value;
    }
    case "all":
      return shape.parts.reduce((decoded, part) => decode(part, decoded, closed), value);
    default:
      return value;
  }
}

/** Models sometimes put an array or object in a string. */
export function unquote(value: unknown): unknown {
  if (typeof value !== "string" || !/^\s*[[{]/.test(value)) return value;
  try {
    return JSON.parse(value);
  } catch {
    return value;
  }
}

function decodeObject(
  fields: readonly Field[],
  rest: Shape | undefined,
  value: Record<string, unknown>,
  closed: boolean,
): object {
  const decoded = { ...value };
  for (const { name, shape, optional } of fields) {
    if (!Object.hasOwn(value, name)) continue;
    if (optional && value[name] === null && !acceptsNull(shape)) delete decoded[name];
    else setOwn(decoded, name, decode(shape, value[name], closed));
  }
  if (rest) {
    for (const key of Object.keys(value)) {
      if (fields.some(({ name }) => name === key)) continue;
      setOwn(decoded, key, decode(rest, value[key], closed));
    }
  }
  return decoded;
}

function decodeTuple(
  fields: readonly Field[],
  rest: Shape | undefined,
  value: unknown,
  closed: boolean,
): unknown {
  const items = isPlain(value)
    ? [...fields.map(({ name }) => value[name]), ...(Array.isArray(value.rest) ? value.rest : [])]
    : value;
  if (!Array.isArray(items)) return value;
  const decoded = items.map((item, index) => {
    const field = fields[index];
    if (field?.optional && item === null && !acceptsNull(field.shape)) return undefined;
    const shape = field?.shape ?? rest;
    return shape ? decode(shape, item, closed) : item;
  });
  while (decoded.length > 0 && decoded.at(-1) === undefined) decoded.pop();
  return decoded;
}

function entriesOf(value: unknown): [unknown, unknown][] | undefined {
  if (isPlain(value)) return Object.entries(value);
  const isEntry = (entry: unknown) => isPlain(entry) && "key" in entry && "value" in entry;
  if (!Array.isArray(value) || !value.every(isEntry)) return undefined;
  return value.map((entry) => [entry.key, entry.value]);
}

/** The option that fits, or else the nearest one, so that zod reports the real mistake. */
export function choose(
  options: readonly Shape[],
  value: unknown,
  closed: boolean,
): Shape | undefined {
  const exact =
    options.find((option) => fits(option, value, closed)) ??
    options.find((option) => fits(option, value, !closed));
  // A string that fails a pattern is still a string, and not JSON to unquote.
  if (exact || (typeof value === "string" && options.some(({ kind }) => kind === "string"))) {
    return exact;
  }
  let best: { option?: Shape; score: number } = { score: 0 };
  for (const option of options) {
    const score = likeness(resolve(option), unquote(value));
    if (score > best.score) best = { option, score };
  }
  return best.option;
}

function likeness(shape: Shape, value: unknown): number {
  if (shape.kind === "union") {
    return Math.max(0, ...shape.options.map((option) => likeness(resolve(option), value)));
  }
  if (shape.kind === "bigint") return Number.isInteger(value) ? 1 : 0;
  if (typeof value !== "object" || value === null) return 0;
  if ("item" in shape) return Array.isArray(value) ? 1 : 0;
  if (shape.kind !== "object") return "fields" in shape || "key" in shape ? 0.5 : 0;
  if (!isPlain(value)) return 0;
  const present = shape.fields.filter(({ name }) => Object.hasOwn(value, name));
  const tags = present.filter(
    (field) => field.shape.kind === "enum" && fits(field.shape, value[field.name], false),
  );
  return 1 + present.length + 1000 * tags.length;
}
