import { z } from "zod";
import { CHILD, CHILDREN } from "./schema-traits.js";

type Schema = z.core.$ZodType;

/** `"shape"` leaves out refinements, which may depend on the moment: "must be in the future". */
type Strictness = "shape" | "refinements";

const derived = {
  shape: new WeakMap<Schema, Schema>(),
  refinements: new WeakMap<Schema, Schema>(),
};

/** A schema for values that `schema` has already parsed: it checks them and transforms nothing again. */
export function outputSchema(schema: Schema, strictness: Strictness): Schema {
  let output = derived[strictness].get(schema);
  if (output) return output;
  // A recursive schema meets itself before it is finished.
  derived[strictness].set(
    schema,
    z.lazy(() => output as Schema),
  );
  output = derive(schema, strictness);
  derived[strictness].set(schema, output);
  return output;
}

function derive(schema: Schema, strictness: Strictness): Schema {
  const inner = (child: unknown) => outputSchema(child as Schema, strictness);
  const original = (schema as z.core.$ZodTypes)._zod.def;
  if (original.type === "transform" || original.type === "success") return z.unknown();
  if (original.type === "custom" && strictness === "shape") return z.unknown();
  if (original.type === "lazy")
    return z.lazy(() => inner((schema as z.core.$ZodLazy)._zod.innerType));

  const checks = original.checks?.filter(({ _zod: { def } }) =>
    def.check === "custom" ? strictness === "refinements" : def.check !== "overwrite",
  );
  if (original.type === "pipe") {
    const out = inner(original.out);
    return amend(out, {
      checks: [...(out._zod.def.checks ?? []), ...(checks ?? [])],
    });
  }
  const parts = original as unknown as Record<string, unknown>;
  const changes: Record<string, unknown> = { checks };
  for (const key of CHILD) if (parts[key]) changes[key] = inner(parts[key]);
  for (const key of CHILDREN) if (parts[key]) changes[key] = (parts[key] as unknown[]).map(inner);
  if (original.type === "object") {
    changes.shape = Object.fromEntries(
      Object.entries(original.shape).map(([key, child]) => [key, inner(child)]),
    );
  }
  // A transformed discriminator has no literal left to select by.
  if ("discriminator" in original)
    return z.union(changes.options as Schema[]).check(...((checks ?? []) as never[]));
  return amend(schema, changes);
}

/** A copy of a schema with a changed definition. Getters stay getters, so a default is still made anew each time. */
export function amend(schema: Schema, changes: Record<string, unknown>): Schema {
  const { getOwnPropertyDescriptors: partsOf } = Object;
  const def = Object.defineProperties({}, { ...partsOf(schema._zod.def), ...partsOf(changes) });
  return z.core.clone(schema, def as Schema["_zod"]["def"]);
}
