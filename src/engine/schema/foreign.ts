import { isPlain } from "../../util/copy.js";
import type { JsonSchema } from "./shape.js";

const SCHEMAS = ["items", "additionalProperties", "anyOf", "oneOf", "allOf", "prefixItems"];
const NAMED_SCHEMAS = ["properties", "$defs", "definitions"];

/** Mends what providers refuse in an MCP tool's JSON Schema even without strict mode. */
export function adoptSchema(schema: JsonSchema): JsonSchema {
  const {
    $schema: _,
    anyOf,
    oneOf,
    allOf,
    not,
    enum: values,
    ...root
  } = mend(schema) as JsonSchema;
  const rules = JSON.stringify({ anyOf, oneOf, allOf, not, enum: values });
  if (rules !== "{}")
    root.description = `${root.description ?? ""} Must also satisfy: ${rules}`.trim();
  return { properties: {}, ...root, type: "object" };
}

function mend(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(mend);
  if (!isPlain(schema)) return schema;
  const mended = { ...schema };
  for (const key of SCHEMAS) if (key in schema) mended[key] = mend(schema[key]);
  for (const key of NAMED_SCHEMAS) {
    const named = schema[key];
    if (!isPlain(named)) continue;
    mended[key] = Object.fromEntries(Object.entries(named).map(([name, s]) => [name, mend(s)]));
  }
  // A tuple in the older drafts' spelling.
  if (Array.isArray(mended.items)) return { ...mended, prefixItems: mended.items, items: {} };
  if ([schema.type].flat().includes("array")) mended.items ??= {};
  return mended;
}
