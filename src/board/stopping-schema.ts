import { z } from "zod";
import { isPlain } from "../util/copy.js";
import { amend } from "./output-schema.js";
import { CHILD, CHILDREN, childrenOf, traitsOf } from "./schema-traits.js";

type Schema = z.core.$ZodType;

export const STOP_EARLY = { abortEarly: true } as z.core.ParseContext<z.core.$ZodIssue>;

/** Where a definition keeps the schema of any number of items. */
const ITEMS = ["element", "rest", "keyType", "valueType", "catchall"];
const KEYS_PER_TRY = 10;

const chosen = new WeakMap<Schema, Schema>();
const derived = {
  alone: new WeakMap<Schema, Schema>(),
  intersected: new WeakMap<Schema, Schema>(),
};

const stopAtFailure = z.check((payload) => {
  for (const issue of payload.issues) Object.assign(issue, { continue: false });
});

/**
 * zod's `abortEarly` ends a list at an item of a wrong type, but not at one that fails a check such
 * as `min`, and it never ends a record. This gives a schema whose lists and records end at their
 * first failure, or `schema` itself if they do so already. An async check fails too late for that.
 */
export function stoppingSchema(schema: Schema): Schema {
  const stopping =
    chosen.get(schema) ?? (traitsOf(schema).runsCode || goesOn(schema) ? derive(schema) : schema);
  chosen.set(schema, stopping);
  return stopping;
}

/** Whether zod may go on past a wrong item. `schema` must not be recursive. */
function goesOn(schema: Schema, isInList = false): boolean {
  const { def } = schema._zod;
  const isChecked = def.checks !== undefined || "check" in def || Boolean(partsOf(schema).catchall);
  if (def.type === "record" || (isInList && isChecked)) return true;
  const isList = ITEMS.some((key) => partsOf(schema)[key]);
  return childrenOf(schema).some((child) => goesOn(child, isInList || isList));
}

const partsOf = (schema: Schema) => schema._zod.def as unknown as Record<string, unknown>;

function derive(schema: Schema, isIntersected = false): Schema {
  const known = derived[isIntersected ? "intersected" : "alone"];
  const result = known.get(schema) ?? rebuild(schema, isIntersected);
  known.set(schema, result);
  return result;
}

/** A schema can only hold itself through a field or `lazy`, so those are derived when they are used. */
function rebuild(schema: Schema, isIntersected: boolean): Schema {
  const { type, checks = [] } = schema._zod.def;
  const parts = partsOf(schema);
  const inner = (child: unknown) =>
    derive(child as Schema, isIntersected || type === "intersection");
  if (type === "record") return stoppingRecord(schema as z.core.$ZodRecord, isIntersected);
  if (type === "lazy") {
    const lazy = z.lazy(() => inner((schema as z.core.$ZodLazy)._zod.innerType));
    return amend(lazy, { checks });
  }
  const changes: Record<string, unknown> = {};
  for (const key of [...CHILD, "in", "out"]) {
    if (parts[key]) changes[key] = (ITEMS.includes(key) ? item : inner)(parts[key] as Schema);
  }
  for (const key of CHILDREN) if (parts[key]) changes[key] = (parts[key] as unknown[]).map(inner);
  if (parts.shape) {
    const fields = Object.entries(parts.shape).map(([key, child]) => [
      key,
      { enumerable: true, get: () => derive(child) },
    ]);
    changes.shape = Object.defineProperties({}, Object.fromEntries(fields));
  }
  return Object.keys(changes).length > 0 ? amend(schema, changes) : schema;
}

/** An item whose failure ends its list. */
function item(schema: Schema): Schema {
  const stopping = derive(schema);
  return amend(stopping, { checks: [...(stopping._zod.def.checks ?? []), stopAtFailure] });
}

/** Parses the keys, then the values as the fields of an object, which zod does end, and then runs the record's own checks. */
function stoppingRecord(record: z.core.$ZodRecord, isIntersected: boolean): Schema {
  const { keyType, valueType, mode } = record._zod.def;
  const key = keyType._zod.def;
  const isAnyKey = key.type === "string" && !key.checks?.length && !("check" in key);
  // A fixed set of keys is small, and a loose record or an intersection may forgive a wrong key.
  const needsAllKeys = !isAnyKey && (keyType._zod.values || mode === "loose" || isIntersected);
  // A key's code must run only once, and two keys may be rewritten to the same.
  const mayRewriteKeys =
    traitsOf(keyType).runsCode || key.checks?.some(({ _zod }) => _zod.def.check === "overwrite");
  if (needsAllKeys || mayRewriteKeys) return amend(record, { valueType: derive(valueType) });
  const keys = amend(record, { valueType: z.unknown(), checks: [] });
  const entries = z.pipe(
    isAnyKey ? keys : z.preprocess((input) => firstWrongKeys(keys, input), keys),
    z.object({}).catchall(item(valueType)) as Schema,
  );
  const whole = amend(record, { keyType: z.string(), valueType: z.unknown() });
  return record._zod.def.checks?.length ? z.pipe(entries, whole) : entries;
}

/** Tries a large record a few keys at a time. If some fail, it gives only their entries. */
function firstWrongKeys(schema: Schema, input: unknown): unknown {
  if (!isPlain(input)) return input;
  const keys = Object.keys(input);
  if (keys.length <= KEYS_PER_TRY) return input;
  for (let start = 0; start < keys.length; start += KEYS_PER_TRY) {
    const some = Object.fromEntries(
      keys.slice(start, start + KEYS_PER_TRY).map((key) => [key, input[key]]),
    );
    if (!z.safeParse(schema, some).success) return some;
  }
  return input;
}
