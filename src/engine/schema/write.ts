import type { Dialect, Tally, Written } from "./dialects.js";
import {
  type Definition,
  type Field,
  type JsonSchema,
  type Literal,
  objectOf,
  orNull,
  required,
  type Shape,
} from "./shape.js";
import { writeRules, writeScalar } from "./write-rules.js";

/** Writes a shape as JSON Schema in one dialect. */
export function writeSchema(shape: Shape, dialect: Dialect): Written {
  const writer = new Writer(dialect);
  const schema = writer.write(shape, 0);
  if (Object.keys(writer.definitions).length > 0) schema.$defs = writer.definitions;
  return { schema, tally: writer.tally };
}

/** How a closed dialect writes a record, and any dialect a map. */
export function entryOf({ key, value }: { key: Shape; value: Shape }): Shape {
  return objectOf([required("key", key), required("value", value)]);
}

/** How a closed dialect writes a tuple: its positions as keys, and what may follow under `rest`. */
export function tupleFields(tuple: { fields: readonly Field[]; rest?: Shape }): readonly Field[] {
  if (!tuple.rest) return tuple.fields;
  const rest: Shape = { kind: "array", item: tuple.rest, rules: {}, notes: [] };
  return [...tuple.fields, required("rest", rest)];
}

class Writer {
  readonly definitions: Record<string, JsonSchema> = {};
  readonly tally: Tally = {
    properties: 0,
    optionals: 0,
    unions: 0,
    depth: 0,
    enumValues: 0,
    characters: 0,
    longEnum: 0,
    recursive: false,
    open: false,
  };
  readonly #names = new Map<Definition, string>();

  constructor(readonly dialect: Dialect) {}

  write(shape: Shape, depth: number): JsonSchema {
    const notes = [...shape.notes];
    const schema = this.#form(shape, depth, notes);
    if (notes.length === 0) return schema;
    const description = notes
      .map((note, index) =>
        index === notes.length - 1 || /[.!?:]$/.test(note) ? note : `${note}.`,
      )
      .join(" ");
    // OpenAI has refused keywords beside a reference.
    const mustWrap = schema.$ref && this.dialect.allRequired;
    return mustWrap ? { description, anyOf: [schema] } : { description, ...schema };
  }

  #form(shape: Shape, depth: number, notes: string[]): JsonSchema {
    const { dialect, tally } = this;
    const child = (inner: Shape) => this.write(inner, depth + 1);
    switch (shape.kind) {
      case "any":
        tally.open = true;
        return {};
      case "enum":
        return this.#enum(shape.values);
      case "object":
        if (!shape.rest) return this.#object(shape.fields, depth);
        tally.open = true;
        return { ...this.#object(shape.fields, depth), additionalProperties: child(shape.rest) };
      case "tuple":
        if (dialect.closed) return this.#object(tupleFields(shape), depth);
        return {
          type: "array",
          prefixItems: shape.fields.map((field) => child(field.shape)),
          items: shape.rest ? child(shape.rest) : {},
          minItems: shape.fields.filter((field) => !field.optional).length,
          ...(shape.rest ? {} : { maxItems: shape.fields.length }),
        };
      case "array":
      case "set":
        if (shape.kind === "set") notes.push("No item twice.");
        tally.depth = Math.max(tally.depth, depth + 1);
        return {
          type: "array",
          items: child(shape.item),
          ...writeRules(shape.rules, dialect, notes),
        };
      case "record":
      case "map": {
        if (dialect.closed || shape.kind === "map") {
          notes.push("One entry for each key.");
          return { type: "array", items: child(entryOf(shape)) };
        }
        const keys = JSON.stringify(child(shape.key));
        if (keys !== '{"type":"string"}') notes.push(`Each key is the text of: ${keys}.`);
        return { type: "object", additionalProperties: child(shape.value) };
      }
      case "union":
        tally.unions++;
        return { anyOf: shape.options.map((option) => this.write(option, depth)) };
      case "all":
        tally.open = true;
        return { allOf: shape.parts.map((part) => this.write(part, depth)) };
      case "ref":
        return { $ref: `#/$defs/${this.#define(shape.definition)}` };
      default:
        return writeScalar(shape, dialect, notes);
    }
  }

  #object(fields: readonly Field[], depth: number): JsonSchema {
    const { tally } = this;
    const { allRequired, closed } = this.dialect;
    tally.depth = Math.max(tally.depth, depth + 1);
    const properties = fields.map(({ name, shape, optional }) => {
      tally.properties++;
      tally.characters += name.length;
      if (optional) tally.optionals++;
      return [name, this.write(optional && allRequired ? orNull(shape) : shape, depth + 1)];
    });
    return {
      type: "object",
      properties: Object.fromEntries(properties),
      required: fields.filter((field) => allRequired || !field.optional).map(({ name }) => name),
      ...(closed && { additionalProperties: false }),
    };
  }

  #enum(literals: readonly Literal[]): JsonSchema {
    const byType = new Map<string, unknown[]>();
    for (const literal of literals) {
      const value = typeof literal === "bigint" ? String(literal) : literal;
      const type = value === null ? "null" : typeof value;
      byType
        .set(type, byType.get(type) ?? [])
        .get(type)
        ?.push(value);
    }
    const characters = literals.join("").length;
    this.tally.characters += characters;
    this.tally.enumValues += literals.filter((literal) => literal !== null).length;
    if (literals.length > 250) this.tally.longEnum = Math.max(this.tally.longEnum, characters);
    const anyOf = [...byType].map(([type, values]) =>
      type === "null" ? { type } : { type, enum: values },
    );
    if (anyOf.length === 1) return anyOf[0] as JsonSchema;
    this.tally.unions++;
    return { anyOf };
  }

  #define(definition: Definition): string {
    const known = this.#names.get(definition);
    if (known) {
      this.tally.recursive ||= !(known in this.definitions);
      return known;
    }
    const name = `part${this.#names.size + 1}`;
    this.#names.set(definition, name);
    this.definitions[name] = this.write(definition.shape as Shape, 0);
    return name;
  }
}
