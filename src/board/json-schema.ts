import { z } from "zod";
import { metadataRegistry } from "./schema-metadata.js";

/** The JSON Schema of what may be published, for forms and API descriptions. What JSON lacks is left open. */
export function jsonSchemaOf(schema: z.core.$ZodType): Record<string, unknown> {
  const jsonSchema = z.toJSONSchema(schema, {
    io: "input",
    metadata: metadataRegistry(),
    // The draft that form libraries read.
    target: "draft-7",
    unrepresentable: "any",
    override({ zodSchema, jsonSchema: node }) {
      if (zodSchema._zod.def.type === "date")
        Object.assign(node, { type: "string", format: "date-time" });
    },
  });
  return { ...jsonSchema };
}
