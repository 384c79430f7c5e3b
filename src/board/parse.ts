import { z } from "zod";
import { copy } from "../util/copy.js";
import { adopt, Unstorable } from "./adopt.js";
import { ValidationError, type ValidationIssue } from "./errors.js";
import { type Limits, limitExceeded } from "./limits.js";
import { MOST_VALUES_REPORTED, shouldStopEarly } from "./many-issues.js";
import { measure, type Problem } from "./measure.js";
import { type Parsed, parseWithCode } from "./parse-with-code.js";
import { traitsOf } from "./schema-traits.js";
import { STOP_EARLY, stoppingSchema } from "./stopping-schema.js";

/** The limits that a value must keep, and how to name the value in an error. */
export interface ParseOptions {
  readonly code: "invalid_payload" | "invalid_output";
  /** Such as `Invalid Code payload`. */
  readonly subject: string;
  /** Follows the index of an item, in brackets. */
  readonly note?: string;
  readonly limits: Limits;
}

/** How many are kept where zod has gone on, and found more than `MOST_VALUES_REPORTED` issues. */
const FIRST_ISSUES = 100;
const UNBOUNDED = { payloadBytes: Infinity, depth: Infinity };

// zod leaves out a "__proto__" key, so it travels through the parse under another name.
const PROTO_ALIAS = "__proto__flock_alias__";
const hideProto = (key: string) => (key === "__proto__" ? PROTO_ALIAS : key);
const restoreProto = (key: string) => (key === PROTO_ALIAS ? "__proto__" : key);

/**
 * The one way onto the board: checks limits, parses, and returns a copy nobody else holds.
 * `index` is its place in a list, for the error. It returns a promise only for a schema with async refinements or transforms.
 */
export function parsePayload(
  schema: z.core.$ZodType,
  value: unknown,
  options: ParseOptions,
  index?: number,
): unknown {
  const { runsCode, quick } = traitsOf(schema);
  const found = measure(value, options.limits);
  const { problem, hasProtoKey, hasInstance, hasForeign } = found;
  const context = shouldStopEarly(schema, value, found) ? STOP_EARLY : undefined;
  const parser = context ? stoppingSchema(schema) : schema;
  if (quick && parser === schema && !problem && !hasProtoKey && !hasInstance) {
    const result = quick.safeParse(value, context);
    if (result.success) return result.data;
  }
  const atIndex =
    index === undefined
      ? options
      : {
          ...options,
          subject: `${options.subject} at index ${index}${options.note ? ` (${options.note})` : ""}`,
        };
  if (problem) throw refusal(problem, atIndex);
  if (value instanceof Promise) return own(value, atIndex);
  const local = hasForeign ? copy(value) : value;
  const input = hasProtoKey ? own(local, atIndex, hideProto) : local;
  const result = (runsCode ? parseWithCode : z.safeParse)(parser, input, context);
  return result instanceof Promise
    ? acceptLater(result, atIndex, hasProtoKey)
    : accept(result, atIndex, hasProtoKey);
}

async function acceptLater(
  result: Promise<Parsed>,
  options: ParseOptions,
  hasProtoKey: boolean,
): Promise<unknown> {
  return accept(await result, options, hasProtoKey);
}

/** Like {@link parsePayload}, for data that has no schema. */
export function admit<T>(value: T, options: ParseOptions): T {
  checkLimits(value, options);
  return own(value, options);
}

/** Parses without limits or promises, for data that has been on the board before. */
export function reparse(schema: z.core.$ZodType, value: unknown): Parsed {
  const input = adopt(value, hideProto);
  const result = shouldStopEarly(schema, input, measure(input, UNBOUNDED))
    ? z.safeParse(stoppingSchema(schema), input, STOP_EARLY)
    : z.safeParse(schema, input);
  if (!result.success) return { success: false, error: shortened(result.error) };
  return { success: true, data: adopt(result.data, restoreProto) };
}

function shortened(error: z.ZodError): z.ZodError {
  const { issues } = error;
  if (issues.length <= MOST_VALUES_REPORTED) return error;
  return new z.ZodRealError(issues.slice(0, FIRST_ISSUES));
}

export function issuesOf(error: z.core.$ZodError): ValidationIssue[] {
  return error.issues.map(({ path, message }) => ({
    path: z.core.toDotPath(path).replaceAll(PROTO_ALIAS, "__proto__"),
    message: message
      .replaceAll(PROTO_ALIAS, "__proto__")
      .replace(/received Promise$/, "$& (is an await missing?)"),
  }));
}

function accept(result: Parsed, options: ParseOptions, hasProtoKey: boolean): unknown {
  if (!result.success) {
    const cause = shortened(result.error);
    throw new ValidationError(options.code, options.subject, issuesOf(cause), { cause });
  }
  // A transform can make what the input was not: larger, deeper or cyclic.
  checkLimits(result.data, options);
  return own(result.data, options, hasProtoKey ? restoreProto : undefined);
}

/** Refuses tags or a visibility past the limits of a payload. Very low limits are meant for payloads alone. */
export function checkEnvelopePart(value: unknown, subject: string, limits: Limits): void {
  const { problem } = measure(value, {
    payloadBytes: Math.max(limits.payloadBytes, 64 * 1024),
    depth: Math.max(limits.depth, 100),
  });
  if (problem) throw refusal(problem, { code: "invalid_payload", subject, limits });
}

function checkLimits(value: unknown, options: ParseOptions): void {
  const { problem } = measure(value, options.limits);
  if (problem) throw refusal(problem, options);
}

function refusal(problem: Problem, { code, subject, limits }: ParseOptions): Error {
  if (problem === "cycle") {
    const message = "it is cyclic (it contains itself); replace the circular reference with an id";
    return new ValidationError(code, subject, [{ path: "", message }]);
  }
  const excess = problem === "depth" ? "it nests too deeply" : "it is too large";
  return limitExceeded(`${subject}: ${excess}`, problem, limits);
}

function own<T>(value: T, { code, subject }: ParseOptions, renameKey?: (key: string) => string): T {
  try {
    return adopt(value, renameKey);
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    throw new ValidationError(code, subject, [
      { path: z.core.toDotPath(error.path), message: error.message },
    ]);
  }
}
