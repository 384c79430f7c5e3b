import { isPlain } from "../../util/copy.js";
import { type Field, type Literal, resolve, type Shape } from "./shape.js";
import { entryOf, tupleFields } from "./write.js";

/**
 * Whether a JSON value has exactly the structure that a dialect gives `shape`. It picks a union's
 * option without parsing, which would run the user's transforms.
 */
export function fits(given: Shape, value: unknown, closed: boolean): boolean {
  const shape = resolve(given);
  const every = (items: unknown, item: Shape) =>
    Array.isArray(items) && items.every((each) => fits(item, each, closed));
  switch (shape.kind) {
    case "enum":
      return shape.values.some((literal) => isLiteral(literal, value));
    case "object":
      return isPlain(value) && fitsFields(shape.fields, shape.rest, value, closed);
    case "tuple":
      if (closed) return isPlain(value) && fitsFields(tupleFields(shape), undefined, value, closed);
      return Array.isArray(value) && fitsFields(shape.fields, shape.rest, value, closed);
    case "array":
    case "set":
      return every(value, shape.item);
    case "record":
    case "map":
      if (closed || shape.kind === "map") return every(value, entryOf(shape));
      return isPlain(value) && every(Object.values(value), shape.value);
    case "union":
      return shape.options.some((option) => fits(option, value, closed));
    case "date":
      return toDate(value) !== undefined;
    case "bigint":
      return typeof value === "string" && INTEGER.test(value);
    case "url":
      return typeof value === "string" && URL.canParse(value);
    case "integer":
      return Number.isInteger(value);
    case "string":
      // search() ignores a pattern's lastIndex, which test() would move.
      return (
        typeof value === "string" &&
        (shape.rules.patterns ?? []).every((pattern) => value.search(pattern) >= 0)
      );
    case "number":
    case "boolean":
      return typeof value === shape.kind;
    default:
      return true;
  }
}

export const INTEGER = /^-?\d+$/;

export function isLiteral(literal: Literal, value: unknown): boolean {
  return literal === value || (typeof literal === "bigint" && String(literal) === String(value));
}

/** Reads ISO 8601 alone, as UTC where it names no zone. `new Date` would guess at any text. */
export function toDate(value: unknown): Date | undefined {
  if (typeof value !== "string") return undefined;
  const [, day, time = "00:00", zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:?\d\d)?)?$/i.exec(value) ??
    [];
  const date = new Date(`${day}T${time}${zone}`);
  // Date turns 30 February into a day in March.
  return day && new Date(day).toJSON()?.startsWith(day) && date.toJSON() ? date : undefined;
}

function fitsFields(
  fields: readonly Field[],
  rest: Shape | undefined,
  container: object,
  closed: boolean,
): boolean {
  const value = container as Record<string, unknown>;
  const fitsField = ({ name, shape, optional }: Field) =>
    Object.hasOwn(value, name)
      ? (optional && value[name] === null) || fits(shape, value[name], closed)
      : optional;
  const isKnown = (key: string) =>
    fields.some(({ name }) => name === key) || (rest && fits(rest, value[key], closed));
  // Tags go first, so that the wrong option of a recursive union is left without descending.
  return (
    fields.every((field) => field.shape.kind !== "enum" || fitsField(field)) &&
    Object.keys(value).every(isKnown) &&
    fields.every(fitsField)
  );
}
