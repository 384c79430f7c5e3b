import { tighten } from "./checks.js";
import {
  type Field,
  isNothing,
  NOTHING,
  resolve,
  type Shape,
  unionOf,
  withNotes,
} from "./shape.js";

/** One shape for what both accept. No strict dialect can use `allOf` on closed objects. */
export function intersect(left: Shape, right: Shape, depth = 0): Shape {
  // Two recursive shapes would merge for ever.
  const merged = depth < 8 ? merge(resolve(left), resolve(right), depth + 1) : undefined;
  if (!merged) return { kind: "all", parts: [left, right], notes: [] };
  return withNotes(merged, ...left.notes, ...right.notes);
}

function merge(a: Shape, b: Shape, depth: number): Shape | undefined {
  if (a === b || b.kind === "any") return a;
  if (a.kind === "any") return b;
  if (a.kind === "union") return unionOf(a.options.map((option) => intersect(option, b, depth)));
  if (b.kind === "union") return unionOf(b.options.map((option) => intersect(a, option, depth)));
  if (a.kind === "object" && b.kind === "object") return mergeObjects(a, b, depth);
  if (a.kind === "enum") return narrow(a, b);
  if (b.kind === "enum") return narrow(b, a);
  if (!("rules" in a && "rules" in b)) return undefined;

  const rules = tighten({ ...a.rules }, b.rules);
  if ("item" in a && "item" in b) return { ...a, rules, item: intersect(a.item, b.item, depth) };
  if (a.kind === b.kind || (a.kind === "integer" && b.kind === "number")) return { ...a, rules };
  return a.kind === "number" && b.kind === "integer" ? { ...b, rules } : NOTHING;
}

type Of<Kind> = Extract<Shape, { kind: Kind }>;

function mergeObjects(a: Of<"object">, b: Of<"object">, depth: number): Shape {
  const byName = new Map<string, Field>(a.fields.map((field) => [field.name, field]));
  for (const field of b.fields) {
    const other = byName.get(field.name);
    byName.set(field.name, {
      name: field.name,
      shape: other ? intersect(other.shape, field.shape, depth) : field.shape,
      optional: field.optional && (other?.optional ?? true),
    });
  }
  const fields = [...byName.values()];
  if (fields.some((field) => !field.optional && isNothing(field.shape))) return NOTHING;
  return {
    ...a,
    fields: fields.filter((field) => !isNothing(field.shape)),
    rest: a.rest ?? b.rest,
  };
}

function narrow(choices: Of<"enum">, other: Shape): Shape | undefined {
  if (other.kind === "ref" || other.kind === "all") return undefined;
  const values = choices.values.filter((value) =>
    other.kind === "enum"
      ? other.values.includes(value)
      : typeof value === other.kind || (other.kind === "integer" && Number.isInteger(value)),
  );
  return values.length === 0 ? NOTHING : { ...choices, values };
}
