export type JsonSchema = { [keyword: string]: unknown };

/** What a zod schema accepts, in terms that every dialect can be written from. */
export type Shape = {
  /** What the model is told in words: descriptions, defaults and rules that no keyword holds. */
  readonly notes: readonly string[];
} & Form;

type Form =
  | Scalar
  | { readonly kind: "any" }
  | { readonly kind: "enum"; readonly values: readonly Literal[] }
  | { readonly kind: "object"; readonly fields: readonly Field[]; readonly rest?: Shape }
  | { readonly kind: "tuple"; readonly fields: readonly Field[]; readonly rest?: Shape }
  | { readonly kind: "array" | "set"; readonly item: Shape; readonly rules: Rules }
  | { readonly kind: "record" | "map"; readonly key: Shape; readonly value: Shape }
  | { readonly kind: "union"; readonly options: readonly Shape[] }
  /** An intersection that could not be merged. */
  | { readonly kind: "all"; readonly parts: readonly Shape[] }
  | { readonly kind: "ref"; readonly definition: Definition };

/** Dates, big integers and URL objects travel as strings. */
export interface Scalar {
  readonly kind: "string" | "number" | "integer" | "boolean" | "date" | "bigint" | "url";
  readonly rules: Rules;
}

export type Literal = string | number | boolean | bigint | null;

/** A key of an object, or a position in a tuple. */
export interface Field {
  readonly name: string;
  readonly shape: Shape;
  readonly optional: boolean;
}

/** A shape that is recursive, or large and used again. */
export interface Definition {
  /** Unset only while it is being read. */
  shape?: Shape;
}

/** Constraints, under their JSON Schema keywords. For a date, the bounds are epoch milliseconds. */
export interface Rules {
  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: number;
  exclusiveMaximum?: number;
  multipleOf?: number;
  minLength?: number;
  maxLength?: number;
  minItems?: number;
  maxItems?: number;
  format?: string;
  patterns?: RegExp[];
}

export const ANY: Shape = { kind: "any", notes: [] };
export const NULL: Shape = { kind: "enum", values: [null], notes: [] };
/** What accepts no JSON value: a union without options. */
export const NOTHING: Shape = { kind: "union", options: [], notes: [] };

export function isNothing(shape: Shape): boolean {
  return shape.kind === "union" && shape.options.length === 0;
}

export function isScalar(shape: Shape): boolean {
  return "rules" in shape && !("item" in shape);
}

export function resolve(shape: Shape): Shape {
  let found = shape;
  while (found.kind === "ref" && found.definition.shape) found = found.definition.shape;
  return found;
}

export function withNotes(shape: Shape, ...notes: (string | undefined)[]): Shape {
  const added = notes.filter((note): note is string => !!note && !shape.notes.includes(note));
  return added.length === 0 ? shape : { ...shape, notes: [...added, ...shape.notes] };
}

export function unionOf(shapes: readonly Shape[]): Shape {
  const options = shapes.flatMap((shape) =>
    shape.kind === "union" && (shape.notes.length === 0 || isNothing(shape))
      ? shape.options
      : shape,
  );
  return options.length === 1 ? (options[0] as Shape) : { kind: "union", options, notes: [] };
}

export function acceptsNull(given: Shape): boolean {
  const shape = resolve(given);
  if (shape.kind === "union") return shape.options.some(acceptsNull);
  if (shape.kind === "all") return shape.parts.every(acceptsNull);
  return shape.kind === "any" || (shape.kind === "enum" && shape.values.includes(null));
}

/** Adds `null`, keeping the notes on the outside, where a model looks for them. */
export function orNull(shape: Shape): Shape {
  if (acceptsNull(shape)) return shape;
  return { ...unionOf([{ ...shape, notes: [] }, NULL]), notes: shape.notes };
}

export function objectOf(fields: readonly Field[]): Shape {
  return { kind: "object", fields, notes: [] };
}

export function required(name: string, shape: Shape): Field {
  return { name, shape, optional: false };
}

/** Whether a shape is `definition` again with no object or array in between. */
export function refersTo(shape: Shape, definition: Definition): boolean {
  const found = resolve(shape);
  if (found.kind === "ref") return found.definition === definition;
  const children = found.kind === "union" ? found.options : found.kind === "all" ? found.parts : [];
  return children.some((child) => refersTo(child, definition));
}
