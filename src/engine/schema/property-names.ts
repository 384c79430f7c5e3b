import { isPlain } from "../../util/copy.js";
import { unquote } from "./decode.js";
import { lookUp, mapSubschemas } from "./foreign.js";
import type { JsonSchema } from "./shape.js";

/** The property names that every provider takes. */
export const PLAIN_NAME = /^[A-Za-z_]\w{0,63}$/;

/** A tool's schema, with the property names that a provider refuses replaced. */
export interface Renamed {
  readonly schema: JsonSchema;
  /** Puts the real names back into what a model wrote for `schema`. */
  restore(value: unknown): unknown;
}

export function renameProperties(original: JsonSchema, allowed: RegExp | undefined): Renamed {
  const aliases = allowed && chooseAliases(original, allowed);
  if (!aliases?.size) return { schema: original, restore: (value) => value };
  const realNames = new Map([...aliases].map(([name, alias]) => [alias, name]));

  function rename(given: JsonSchema): JsonSchema {
    const schema = mapSubschemas(given, rename);
    const { properties, required, $ref } = schema;
    const aliasOf = (name: string) => aliases?.get(name) ?? name;
    if (Array.isArray(required)) schema.required = required.map(aliasOf);
    if (typeof $ref === "string")
      schema.$ref = $ref.replace(/(?<=\/properties\/)[^/]+/g, (name) => aliasOf(name));
    if (!isPlain(properties)) return schema;
    const entries = Object.entries(properties).map(([name, property]) => {
      if (aliasOf(name) === name || !isPlain(property)) return [aliasOf(name), property];
      const description = `Stands for ${JSON.stringify(name)}. ${property.description ?? ""}`;
      return [aliasOf(name), { ...property, description: description.trim() }];
    });
    return { ...schema, properties: Object.fromEntries(entries) };
  }

  /** It follows the schema, so that a record's key which looks like an alias is left alone. */
  function restore(given: unknown, candidates: unknown[]): unknown {
    const schemas = expand(original, candidates);
    const isContainer = schemas.some(({ properties, items }) => properties || items);
    const mayBeText = schemas.some(({ type }) => [type].flat().includes("string"));
    const value = isContainer && !mayBeText ? unquote(given) : given;
    if (schemas.length === 0) return value;
    if (Array.isArray(value)) {
      return value.map((item, index) =>
        restore(
          item,
          schemas.map(({ prefixItems, items }) => Object(prefixItems)[index] ?? items),
        ),
      );
    }
    if (!isPlain(value)) return value;
    const entries = Object.entries(value).map(([key, item]) => {
      const real = realNames.get(key) ?? key;
      const name = schemas.some((schema) => propertyOf(schema, real) !== undefined) ? real : key;
      const inner = schemas.map((each) => propertyOf(each, name) ?? each.additionalProperties);
      return [name, restore(item, inner)];
    });
    return Object.fromEntries(entries);
  }

  return { schema: rename(original), restore: (value) => restore(value, [original]) };
}

function chooseAliases(root: JsonSchema, allowed: RegExp): Map<string, string> {
  const names = new Set<string>();
  const collect = (schema: JsonSchema): JsonSchema => {
    if (isPlain(schema.properties)) for (const name in schema.properties) names.add(name);
    return mapSubschemas(schema, collect);
  };
  collect(root);

  const aliases = new Map<string, string>();
  for (const name of [...names].filter((name) => !allowed.test(name))) {
    const base = name.replace(/\W+/g, "_").replace(/^(?=\d|$)/, "_");
    let alias = base.slice(0, 64);
    for (let count = 2; names.has(alias); count++) alias = `${base.slice(0, 56)}_${count}`;
    names.add(alias);
    aliases.set(name, alias);
  }
  return aliases;
}

function propertyOf({ properties }: JsonSchema, name: string): unknown {
  return isPlain(properties) && Object.hasOwn(properties, name) ? properties[name] : undefined;
}

/** The schemas, and all that they refer to or are combined from. */
function expand(root: JsonSchema, schemas: unknown[]): JsonSchema[] {
  const found = new Set(schemas.filter(isPlain));
  for (const { $ref, anyOf, oneOf, allOf } of found) {
    const target = typeof $ref === "string" && lookUp(root, $ref);
    for (const part of [target, anyOf, oneOf, allOf].flat()) if (isPlain(part)) found.add(part);
  }
  return [...found];
}
