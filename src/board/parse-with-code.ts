import { z } from "zod";

type Schema = z.core.$ZodType;
export type Parsed = z.ZodSafeParseResult<unknown>;

const watchedSchemas = new WeakMap<Schema, Schema>();
/** The result of the parse that has just passed. */
let passed: Parsed | undefined;
let isParsing = false;

const notePass = z.transform((data, { issues }) => {
  if (isParsing && issues.length === 0) passed = { success: true, data };
  return data;
});

/**
 * Parses by a schema whose refinements or transforms may be async, and runs each of them once. A valid
 * value gives a promise only if one of them does, so that it keeps its place among other publications.
 *
 * `safeParse` fails on async code and `safeParseAsync` always gives a promise. But the latter starts
 * at once, so a last transform can tell whether the parse is already over.
 */
export function parseWithCode(
  schema: Schema,
  value: unknown,
  context?: z.core.ParseContext<z.core.$ZodIssue>,
): Parsed | Promise<Parsed> {
  const watched = watchedSchemas.get(schema) ?? z.pipe(schema, notePass);
  watchedSchemas.set(schema, watched);
  // A refinement may itself publish, and so parse.
  const wasParsing = isParsing;
  isParsing = true;
  const later = z.safeParseAsync(watched, value, context);
  const result = passed ?? later;
  isParsing = wasParsing;
  passed = undefined;
  return result;
}
