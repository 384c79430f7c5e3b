import { z } from "zod";
import { amend } from "./output-schema.js";
import { CHILD, CHILDREN } from "./schema-traits.js";

type Schema = z.core.$ZodType;

const derived = new WeakMap<Schema, Schema>();

const stopAtFailure = z.check((payload) => {
  for (const issue of payload.issues) Object.assign(issue, { continue: false });
});

/**
 * zod's `abortEarly` ends a list at an item of a wrong type, but not at one that fails a check such
 * as `min`. This gives a schema whose lists end there too, or `schema` itself if they have no
 * checks. `schema` must not be recursive.
 */
export function stoppingSchema(schema: Schema): Schema {
  const stopping = derived.get(schema) ?? derive(schema, false);
  derived.set(schema, stopping);
  return stopping;
}

function derive(schema: Schema, isInList: boolean): Schema {
  const { def } = schema._zod;
  const parts = def as unknown as Record<string, unknown>;
  const isChecked = isInList && (def.checks !== undefined || "check" in def);
  let hasChanged = isChecked;
  const inner = (child: unknown) => {
    const result = derive(
      child as Schema,
      isInList || ["array", "set", "map", "tuple"].includes(def.type),
    );
    hasChanged ||= result !== child;
    return result;
  };
  const changes: Record<string, unknown> = {};
  if (isChecked) changes.checks = [...(def.checks ?? []), stopAtFailure];
  for (const key of CHILD) if (parts[key]) changes[key] = inner(parts[key]);
  for (const key of CHILDREN) if (parts[key]) changes[key] = (parts[key] as unknown[]).map(inner);
  if (parts.shape) {
    const fields = Object.entries(parts.shape).map(([key, child]) => [key, inner(child)]);
    changes.shape = Object.fromEntries(fields);
  }
  return hasChanged ? amend(schema, changes) : schema;
}
