import { z } from "zod";
import { copy, Unstorable } from "./copy.js";
import { ValidationError, type ValidationIssue } from "./errors.js";
import { type Limits, limitExceeded } from "./limits.js";
import { Measure } from "./measure.js";

/** Whose value is being checked, for the error. */
export interface Origin {
  readonly code: "invalid_payload" | "invalid_output";
  /** Such as `Invalid Code payload`. */
  readonly subject: string;
  readonly limits: Limits;
}

const asyncSchemas = new WeakSet<z.core.$ZodType>();

// zod leaves out a "__proto__" key, so it travels through the parse under another name.
const PROTO_ALIAS = "__proto__flock_alias__";
const hideProto = (key: string) => (key === "__proto__" ? PROTO_ALIAS : key);
const restoreProto = (key: string) => (key === PROTO_ALIAS ? "__proto__" : key);

/**
 * The one way onto the board: checks limits, parses, and returns a copy nobody else holds.
 * It returns a promise only for a schema with async refinements or transforms.
 */
export function parsePayload(schema: z.core.$ZodType, value: unknown, origin: Origin): unknown {
  if (value instanceof Promise) return own(value, origin);
  const { hasProtoKey } = checkLimits(value, origin);
  const input = hasProtoKey ? own(value, origin, hideProto) : value;
  if (!asyncSchemas.has(schema)) {
    try {
      return accept(z.safeParse(schema, input), origin, hasProtoKey);
    } catch (error) {
      if (!(error instanceof z.core.$ZodAsyncError)) throw error;
      asyncSchemas.add(schema);
    }
  }
  return z.safeParseAsync(schema, input).then((result) => accept(result, origin, hasProtoKey));
}

/** Like {@link parsePayload}, for data that has no schema. */
export function admit<T>(value: T, origin: Origin): T {
  checkLimits(value, origin);
  return own(value, origin);
}

/** Parses without limits or promises, for data that has been on the board before. */
export function reparse(schema: z.core.$ZodType, value: unknown): z.ZodSafeParseResult<unknown> {
  const result = z.safeParse(schema, copy(value, hideProto));
  return result.success ? { success: true, data: copy(result.data, restoreProto) } : result;
}

export function issuesOf(error: z.core.$ZodError): ValidationIssue[] {
  return error.issues.map(({ path, message }) => ({
    path: z.core.toDotPath(path).replaceAll(PROTO_ALIAS, "__proto__"),
    message: message
      .replaceAll(PROTO_ALIAS, "__proto__")
      .replace(/received Promise$/, "$& (is an await missing?)"),
  }));
}

function accept(
  result: z.ZodSafeParseResult<unknown>,
  origin: Origin,
  hasProtoKey: boolean,
): unknown {
  if (!result.success) {
    throw new ValidationError(origin.code, origin.subject, issuesOf(result.error), {
      cause: result.error,
    });
  }
  // A transform can make what the input was not: larger, deeper or cyclic.
  checkLimits(result.data, origin);
  return own(result.data, origin, hasProtoKey ? restoreProto : undefined);
}

function checkLimits(value: unknown, { code, subject, limits }: Origin): Measure {
  const measure = new Measure(value, limits);
  if (measure.problem === undefined) return measure;
  if (measure.problem === "cycle") {
    const message = "it is cyclic (it contains itself); replace the circular reference with an id";
    throw new ValidationError(code, subject, [{ path: "", message }]);
  }
  const problem = measure.problem === "depth" ? "it nests too deeply" : "it is too large";
  throw limitExceeded(`${subject}: ${problem}`, measure.problem, limits);
}

function own<T>(value: T, { code, subject }: Origin, renameKey?: (key: string) => string): T {
  try {
    return copy(value, renameKey);
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    throw new ValidationError(code, subject, [
      { path: z.core.toDotPath(error.path), message: error.message },
    ]);
  }
}
