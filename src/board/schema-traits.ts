import { z } from "zod";

type Schema = z.core.$ZodType;

/** What a schema can do to a value, which says how much care its result needs. */
interface Traits {
  /** It may call a user's refinement or transform, which may be async. */
  runsCode: boolean;
  /**
   * Present if its result is built anew from primitives, arrays and plain objects, is no larger than
   * its input, and so needs no copy: the same schema, compiled where zod can.
   */
  quick: Pick<z.ZodType, "safeParse"> | undefined;
}

/** Where a schema's definition keeps the schemas inside it, apart from `shape` and `lazy`. */
export const CHILD = [
  "element",
  "rest",
  "innerType",
  "keyType",
  "valueType",
  "left",
  "right",
  "catchall",
];
export const CHILDREN = ["options", "items"];

const REBUILDING = [
  "string",
  "number",
  "boolean",
  "bigint",
  "null",
  "undefined",
  "never",
  "literal",
  "enum",
  "object",
  "array",
  "tuple",
  "record",
  "union",
  "optional",
  "nullable",
];
const WITH_CODE = ["transform", "custom", "pipe", "promise", "lazy"];

const known = new WeakMap<Schema, Traits>();

export function traitsOf(schema: Schema): Traits {
  let traits = known.get(schema);
  if (!traits) {
    traits = examine(schema);
    known.set(schema, traits);
  }
  return traits;
}

/** A shared part counts at each use, as in zod's compiler. A schema with more, a recursive one say, is taken for the worst. */
const MOST_PARTS = 500;

function examine(root: Schema): Traits {
  let rebuilds = true;
  const nodes = [root];
  for (const node of nodes) {
    const { def } = node._zod;
    const checks = def.checks?.map((check) => check._zod.def.check) ?? [];
    if (WITH_CODE.includes(def.type) || checks.includes("custom") || nodes.length > MOST_PARTS) {
      return { runsCode: true, quick: undefined };
    }
    const passesThrough = checks.includes("overwrite") || ("mode" in def && def.mode === "loose");
    if (passesThrough || !REBUILDING.includes(def.type)) rebuilds = false;
    nodes.push(...childrenOf(node));
  }
  // Older releases of zod 4 have no compiler.
  const { compile } = z as { compile?(schema: Schema): Schema };
  if (!rebuilds || !("safeParse" in root)) return { runsCode: false, quick: undefined };
  return { runsCode: false, quick: (compile?.(root) ?? root) as z.ZodType };
}

export function childrenOf(node: Schema): Schema[] {
  const parts = node._zod.def as unknown as Record<string, unknown>;
  const children = [...CHILD, ...CHILDREN].flatMap((key) => parts[key] ?? []);
  return [...children, ...Object.values(parts.shape ?? {})] as Schema[];
}
