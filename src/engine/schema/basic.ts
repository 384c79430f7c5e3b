import { isPlain } from "../../util/copy.js";
import { lookUp } from "./foreign.js";
import type { JsonSchema } from "./shape.js";

/** Keywords that tell a model nothing. */
const SILENT = /^(\$.*|x-.*|definitions|title)$/;
/** References that use each other twice double at every level, so only this many are written out. */
const MOST_REFERENCES = 500;

/**
 * Rewrites a tool's schema with the keywords that every provider takes: `type`, `description`,
 * `properties`, `required`, `items`, `anyOf` and an `enum` of strings. The others are put in words.
 * Values keep their form, so arguments need no conversion.
 */
export function basicSchema(root: JsonSchema): JsonSchema {
  let references = 0;

  function write(given: unknown, above: readonly string[]): JsonSchema {
    if (!isPlain(given)) return {};
    const { $ref, allOf, ...own } = given;
    if (typeof $ref === "string") {
      const target = lookUp(root, $ref);
      if (!target || above.includes($ref) || ++references > MOST_REFERENCES) {
        const description = own.description ?? "Has the same form as the like part above.";
        return { ...(typeof target?.type === "string" && { type: target.type }), description };
      }
      return merge(write(target, [...above, $ref]), write({ ...own, allOf }, above));
    }
    const parts = Array.isArray(allOf) ? allOf : [];
    return parts.map((part) => write(part, above)).reduce(merge, writeOwn(own, above));
  }

  function writeOwn(given: JsonSchema, above: readonly string[]): JsonSchema {
    const { type, description, properties, required, items, anyOf, oneOf, ...rest } = given;
    const child = (schema: unknown) => write(schema, above);
    const schema: JsonSchema = {};

    const types = [type ?? []].flat();
    const options = anyOf ?? oneOf;
    if (Array.isArray(options)) schema.anyOf = options.map(child);
    if (types.length === 1) schema.type = types[0];
    else if (types.length > 1) rest.type = types;
    if (types.length === 2 && types.includes("null"))
      schema.type = types.find((name) => name !== "null");

    if (isPlain(properties)) {
      const entries = Object.entries(properties).map(([name, value]) => [name, child(value)]);
      schema.properties = Object.fromEntries(entries);
      if (Array.isArray(required))
        schema.required = required.filter((name) => Object.hasOwn(properties, name));
    } else if (Array.isArray(required)) rest.required = required;
    if (items !== undefined) schema.items = child(items);

    const values = "const" in rest ? [rest.const] : rest.enum;
    const isText = Array.isArray(values) && values.every((v) => v && typeof v === "string");
    if (isText) Object.assign(schema, { type: "string", enum: values });
    const rules = Object.entries(rest).filter(
      ([keyword, value]) =>
        !SILENT.test(keyword) &&
        !(isText && (keyword === "enum" || keyword === "const")) &&
        !(keyword === "additionalProperties" && value === false),
    );
    const inWords = rules.length > 0 && `Rules: ${JSON.stringify(Object.fromEntries(rules))}`;
    const words = [description, inWords].filter(Boolean).join(" ");
    return words ? { description: words, ...schema } : schema;
  }

  return write(root, ["#"]);
}

function merge(a: JsonSchema, b: JsonSchema): JsonSchema {
  const merged = { ...a, ...b };
  if (a.properties && b.properties) merged.properties = { ...a.properties, ...b.properties };
  if (a.required && b.required) merged.required = [...new Set([a.required, b.required].flat())];
  if (a.description && b.description) merged.description = `${a.description} ${b.description}`;
  return merged;
}
