import { z } from "zod";
import { FlockError } from "../../board/errors.js";
import { metadataOf } from "../../board/schema-metadata.js";
import { readChecks } from "./checks.js";
import { booleanWords, describeDefault, inFull, mayBeLeftOut } from "./internals.js";
import { intersect } from "./intersect.js";
import {
  ANY,
  type Definition,
  type Field,
  isNothing,
  isScalar,
  type Literal,
  NOTHING,
  NULL,
  orNull,
  refersTo,
  type Shape,
  unionOf,
  withNotes,
} from "./shape.js";

type Schema = z.core.$ZodType;

/** A part with more nodes than this is written once and referred to when it is used again. */
const LARGE = 40;
const DEEPEST = 200;

/**
 * Reads what a model must write for `schema`: the input of its transforms. Throws, naming the
 * field from `path` on, where no JSON can satisfy it.
 */
export function readSchema(schema: Schema, path: string, { defaults = true } = {}): Shape {
  const shape = new Reader("input", defaults).read(schema, path);
  if (isNothing(shape)) throw unsupported(path, "accepts no JSON value");
  return shape;
}

/** Reads what `schema` gives, to explain a payload to a model. It refuses nothing. */
export function readParsedSchema(schema: Schema): Shape {
  try {
    return new Reader("output", false).read(schema, "");
  } catch (error) {
    if (error instanceof FlockError) return ANY;
    throw error;
  }
}

function unsupported(path: string, problem: string): FlockError {
  return new FlockError(
    "unsupported_schema",
    `A model cannot write ${path}: it ${problem}. Describe it with JSON types, and use .transform() to make the value you need.`,
    { retryable: false },
  );
}

/** Says what a string will be converted to, also where it is an item of a list. */
function readAs(given: Shape, result: Shape): Shape {
  if ("item" in given && "item" in result)
    return { ...given, item: readAs(given.item, result.item) };
  const isConverted = given.kind === "string" && isScalar(result);
  return isConverted ? withNotes(given, `It is read as: ${result.kind}.`) : given;
}

class Reader {
  /** By zod's `def`, which a schema shares with the copies that `.describe()` makes. */
  readonly #seen = new Map<object, Definition & { size?: number }>();
  #nodes = 0;
  #depth = 0;

  constructor(
    readonly side: "input" | "output",
    readonly statesDefaults: boolean,
  ) {}

  read(schema: Schema, path: string): Shape {
    const { description, examples } = metadataOf(schema) ?? {};
    const example = Array.isArray(examples) ? `Examples: ${examples.map(inFull).join(", ")}.` : "";
    return withNotes(this.#readOnce(schema, path), description, example);
  }

  #readOnce(schema: Schema, path: string): Shape {
    const known = this.#seen.get(schema._zod.def);
    if (known) {
      const { shape, size = Infinity } = known;
      const inline = shape && size <= LARGE;
      this.#nodes += inline ? size : 1;
      return inline ? shape : { kind: "ref", definition: known, notes: [] };
    }
    if (this.#depth >= DEEPEST) {
      throw unsupported(`${path.slice(0, 60)}…`, "nests without end (reuse one schema to recurse)");
    }
    const definition: Definition & { size?: number } = {};
    this.#seen.set(schema._zod.def, definition);
    const before = this.#nodes++;
    this.#depth++;
    const shape = this.#readForm(schema, path);
    this.#depth--;
    if (refersTo(shape, definition)) throw unsupported(path, "is defined as itself");
    definition.shape = withNotes(shape, ...readChecks(schema).notes);
    definition.size = this.#nodes - before;
    return definition.shape;
  }

  #readForm(schema: Schema, path: string): Shape {
    const { def } = (schema as z.core.$ZodTypes)._zod;
    const { rules, integer } = readChecks(schema);
    const read = (child: Schema, step = "") => this.read(child, path + step);
    const notes: string[] = [];
    switch (def.type) {
      case "string":
      case "boolean":
      case "date":
      case "bigint":
        return { kind: def.type, rules, notes };
      case "number":
        return { kind: integer ? "integer" : "number", rules, notes };
      case "template_literal":
        return { kind: "string", rules: { patterns: [schema._zod.pattern as RegExp] }, notes };
      case "null":
        return NULL;
      case "enum":
      case "literal": {
        // In earlier releases of zod 4, partialRecord() erases the values of its key; a clone has them again.
        const listed = schema._zod.values ?? z.core.clone(schema)._zod.values ?? [];
        const values = [...listed].filter((value) => value !== undefined);
        return values.length > 0 ? { kind: "enum", values: values as Literal[], notes } : NOTHING;
      }
      case "any":
      case "unknown":
      case "transform":
        return ANY;
      case "never":
      case "undefined":
      case "void":
      case "nan":
        return NOTHING;
      case "array":
      case "set": {
        const item = read(def.type === "set" ? def.valueType : def.element, "[]");
        if (!isNothing(item)) return { kind: def.type, item, rules, notes };
        return { kind: def.type, item: NULL, rules: { maxItems: 0 }, notes };
      }
      case "object": {
        const rest = def.catchall && read(def.catchall, ".*");
        const fields = this.#fields(Object.entries(def.shape), path);
        return { kind: "object", fields, rest: rest && !isNothing(rest) ? rest : undefined, notes };
      }
      case "tuple": {
        const fields = this.#fields(Object.entries(def.items), path);
        return { kind: "tuple", fields, rest: def.rest ? read(def.rest, "[]") : undefined, notes };
      }
      case "record":
      case "map": {
        const keys = def.type === "record" && !("partial" in def) && def.keyType._zod.values;
        if (keys) {
          const entries = [...keys].map((key): [string, Schema] => [String(key), def.valueType]);
          return { kind: "object", fields: this.#fields(entries, path), notes };
        }
        if (rules.minItems) notes.push(`At least ${rules.minItems} entries.`);
        if (rules.maxItems) notes.push(`At most ${rules.maxItems} entries.`);
        const value = read(def.valueType, ".*");
        if (isNothing(value)) return { kind: "object", fields: [], notes };
        return { kind: def.type, key: read(def.keyType, " (its keys)"), value, notes };
      }
      case "union":
        return unionOf(def.options.map((option) => read(option)));
      case "intersection":
        return intersect(read(def.left), read(def.right));
      case "nullable":
        return orNull(read(def.innerType));
      case "default":
      case "prefault": {
        const inner = read(def.innerType);
        const note = this.statesDefaults ? describeDefault(def) : undefined;
        return note ? { ...inner, notes: [...inner.notes, note] } : inner;
      }
      case "success":
        return this.side === "input" ? read(def.innerType) : { kind: "boolean", rules, notes };
      case "optional":
      case "nonoptional":
      case "readonly":
      case "catch":
        return read(def.innerType);
      case "lazy":
        return read((schema as z.core.$ZodLazy)._zod.innerType);
      case "pipe":
        return this.side === "input" ? this.#pipe(def, path) : read(def.out);
      default: {
        const instanceOf = schema._zod.bag.Class;
        if (instanceOf === URL) return { kind: "url", rules: { format: "uri" }, notes };
        if (instanceOf === Date) return { kind: "date", rules, notes };
        const custom = "is a custom type (z.custom, z.instanceof or a media field)";
        return this.#refuse(path, def.type === "custom" ? custom : `is a ${def.type}`);
      }
    }
  }

  #fields(entries: [string, Schema][], path: string): Field[] {
    return entries.flatMap(([name, schema]) => {
      const shape = this.read(schema, `${path}.${name}`);
      const optional = this.side === "input" ? mayBeLeftOut(schema) : !!schema._zod.optout;
      if (!isNothing(shape)) return { name, shape, optional };
      if (!optional && !z.safeParse(schema, undefined).success) {
        this.#refuse(`${path}.${name}`, "is required, yet accepts no JSON value");
      }
      return [];
    });
  }

  #pipe(def: z.core.$ZodPipeDef, path: string): Shape {
    const first = this.read(def.in, path);
    if (def.out._zod.def.type === "transform") return first;
    if (first.kind === "any") return withNotes(this.read(def.out, path), ...first.notes);
    const second = readParsedSchema(def.out);
    const words = first.kind === "string" && second.kind === "boolean" && booleanWords(def);
    if (words) return { kind: "enum", values: words, notes: first.notes };
    // With no transform between them, the value must satisfy both. A container may hide one inside.
    const unchanged = !("transform" in def) && def.in._zod.def.type !== "pipe" && isScalar(first);
    if (unchanged && !("coerce" in def.out._zod.def)) {
      const both = intersect(first, second);
      if (!isNothing(both) && both.kind !== "all") return both;
    }
    return readAs(first, second);
  }

  #refuse(path: string, problem: string): Shape {
    if (this.side === "output") return ANY;
    throw unsupported(path, problem);
  }
}
