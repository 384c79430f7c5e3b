import { isPlain } from "../../util/copy.js";
import type { JsonSchema } from "./shape.js";

const SCHEMAS = ["items", "additionalProperties", "anyOf", "oneOf", "allOf", "prefixItems"];
const NAMED_SCHEMAS = ["properties", "$defs", "definitions"];

/** Mends what providers refuse in an MCP tool's JSON Schema even without strict mode. */
export function adoptSchema(schema: JsonSchema): JsonSchema {
  const { $schema: _, anyOf, oneOf, allOf, not, enum: values, ...root } = mend(schema);
  const rules = JSON.stringify({ anyOf, oneOf, allOf, not, enum: values });
  if (rules !== "{}")
    root.description = `${root.description ?? ""} Must also satisfy: ${rules}`.trim();
  return { properties: {}, ...root, type: "object" };
}

function mend(schema: JsonSchema): JsonSchema {
  const mended = mapSubschemas(schema, mend);
  // A tuple in the older drafts' spelling.
  if (Array.isArray(mended.items)) return { ...mended, prefixItems: mended.items, items: {} };
  if ([schema.type].flat().includes("array")) mended.items ??= {};
  return mended;
}

/** A copy of `schema` with `change` applied to each schema directly inside it. */
export function mapSubschemas(
  schema: JsonSchema,
  change: (schema: JsonSchema) => JsonSchema,
): JsonSchema {
  const apply = (inner: unknown): unknown => {
    if (Array.isArray(inner)) return inner.map(apply);
    return isPlain(inner) ? change(inner) : inner;
  };
  const mapped = { ...schema };
  for (const key of SCHEMAS) if (key in schema) mapped[key] = apply(schema[key]);
  for (const key of NAMED_SCHEMAS) {
    const named = schema[key];
    if (!isPlain(named)) continue;
    mapped[key] = Object.fromEntries(Object.entries(named).map(([name, s]) => [name, apply(s)]));
  }
  return mapped;
}

/** The part of `root` that a reference such as `#/$defs/Node` points to. */
export function lookUp(root: JsonSchema, reference: string): JsonSchema | undefined {
  const [start, ...steps] = reference.split("/");
  const found = steps.reduce<unknown>(
    (part, step) => Object(part)[step.replaceAll("~1", "/").replaceAll("~0", "~")],
    root,
  );
  return start === "#" && isPlain(found) ? found : undefined;
}
