import { z } from "zod";

type Schema = z.core.$ZodType;

/**
 * What `.describe()` and `.meta()` said about a schema. The schema is asked first: in zod 3.25 to
 * 4.1, the CommonJS and the ES build each keep a registry of their own.
 */
export function metadataOf(schema: Schema): z.core.GlobalMeta | undefined {
  return (schema as Partial<z.ZodType>).meta?.() ?? z.globalRegistry.get(schema);
}

/** A registry for `z.toJSONSchema` that answers with {@link metadataOf}. */
export function metadataRegistry(): typeof z.globalRegistry {
  return Object.assign(z.registry<z.core.GlobalMeta>(), { get: metadataOf });
}
