import { z } from "zod";
import { isPlain } from "../util/copy.js";
import { amend } from "./output-schema.js";
import { CHILD, CHILDREN } from "./schema-traits.js";

type Schema = z.core.$ZodType;

export const STOP_EARLY = { abortEarly: true } as z.core.ParseContext<z.core.$ZodIssue>;

const FREE_KEYS = ["string", "number", "template_literal"];
const ENTRIES_PER_TRY = 10;

const derived = new WeakMap<Schema, Schema>();

const stopAtFailure = z.check((payload) => {
  for (const issue of payload.issues) Object.assign(issue, { continue: false });
});

/**
 * zod's `abortEarly` ends a list at an item of a wrong type, but not at one that fails a check such
 * as `min`, and it never ends a record. This gives a schema whose lists and records end soon after
 * their first failure, or `schema` itself if they do so already. `schema` must not be recursive.
 */
export function stoppingSchema(schema: Schema): Schema {
  const stopping = derived.get(schema) ?? derive(schema, false, false);
  derived.set(schema, stopping);
  return stopping;
}

function derive(schema: Schema, isInList: boolean, isIntersected: boolean): Schema {
  const { def } = schema._zod;
  const parts = def as unknown as Record<string, unknown>;
  const isChecked = isInList && (def.checks !== undefined || "check" in def);
  let hasChanged = isChecked;
  const inner = (child: unknown) => {
    const result = derive(
      child as Schema,
      isInList || ["array", "set", "map", "tuple"].includes(def.type),
      isIntersected || def.type === "intersection",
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
  const result = hasChanged ? amend(schema, changes) : schema;
  // A record with a fixed set of keys must be seen whole, and an intersection may forgive a wrong key.
  const hasFreeKeys =
    def.type === "record" && FREE_KEYS.includes((parts.keyType as Schema)._zod.def.type);
  return hasFreeKeys && !isIntersected ? stoppingRecord(result) : result;
}

/** Tries a large record a few entries at a time. If some fail, the record itself gets only those. */
function stoppingRecord(record: Schema): Schema {
  const entriesOnly = amend(record, { checks: [] });
  const firstFailing = (input: unknown) => {
    if (!isPlain(input)) return input;
    const keys = Object.keys(input);
    if (keys.length <= ENTRIES_PER_TRY) return input;
    for (let start = 0; start < keys.length; start += ENTRIES_PER_TRY) {
      const some = Object.fromEntries(
        keys.slice(start, start + ENTRIES_PER_TRY).map((key) => [key, input[key]]),
      );
      if (!z.safeParse(entriesOnly, some, STOP_EARLY).success) return some;
    }
    return input;
  };
  return z.preprocess(firstFailing, record);
}
