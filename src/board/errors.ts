import { recognizeAcrossCopies } from "../util/across-copies.js";
import { hideSecrets, holdsSecret } from "./secrets.js";

/** The stable `code` of a {@link FlockError}. docs/errors.md gives each one's cause. */
export type ErrorCode =
  | "invalid_argument"
  | "invalid_definition"
  | "invalid_payload"
  | "invalid_output"
  | "stale_payload"
  | "limit_exceeded"
  | "not_found"
  | "conflict"
  | "closed"
  | "deadlock"
  | "timeout"
  | "cancelled"
  | "circuit_breaker"
  | "budget_exceeded"
  | "guardrail_blocked"
  | "approval_refused"
  | "handler_failed"
  | "match_failed"
  | "process_crashed"
  | "runs_failed"
  | "missing_dependency"
  | "store_failed"
  | "store_locked"
  | "store_format"
  | "missing_api_key"
  | "unsupported_schema"
  | "model_request"
  | "model_refusal"
  | "model_truncated"
  | "model_filtered"
  | "model_invalid_reply"
  | "tool_step_limit"
  | "mcp_failed";

/** Options of a {@link FlockError}. */
export interface FlockErrorOptions extends ErrorOptions {
  /** `false` when another attempt cannot help, so that `.retry()` makes none. */
  retryable?: boolean;
}

/** The base of every error this library raises. Branch on `code`; messages may be reworded. */
export class FlockError extends Error {
  override name = "FlockError";
  readonly code: ErrorCode;
  /** Whether an agent's `.retry()` applies to this error. */
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, options: FlockErrorOptions = {}) {
    // A message may name an agent, a file or a field, and any of these may be a misplaced key.
    super(typeof message === "string" ? hideSecrets(message) : message, options);
    this.code = code;
    this.retryable = options.retryable ?? true;
  }
}

/** One reason a value was refused. */
export interface ValidationIssue {
  /** The field, such as `items[2].price`; empty for the value as a whole. */
  readonly path: string;
  readonly message: string;
}

const ISSUE_LENGTH = 4000;
const ISSUES_SHOWN = 5;

/** A payload or an output that its type does not accept. */
export class ValidationError extends FlockError {
  override name = "ValidationError";
  /** For a large payload, such as one of over 10,000 values, only the first issues. */
  readonly issues: readonly ValidationIssue[];

  constructor(
    code: "invalid_payload" | "invalid_output" | "stale_payload",
    subject: string,
    issues: readonly ValidationIssue[],
    options?: FlockErrorOptions,
  ) {
    const shown = issues
      .slice(0, ISSUES_SHOWN)
      .map(({ path, message }) => (path ? `${path}: ${message}` : message))
      // One issue can name any number of unknown keys.
      .map((text) => (text.length > ISSUE_LENGTH ? `${text.slice(0, ISSUE_LENGTH)}…` : text));
    if (issues.length > ISSUES_SHOWN) shown.push(`and ${issues.length - ISSUES_SHOWN} more`);
    super(code, `${subject}: ${shown.join("; ")}`, options);
    this.issues = issues;
  }
}

/** A run, a wait or a request to a person took longer than allowed. */
export class TimeoutError extends FlockError {
  override name = "TimeoutError";
  constructor(message: string) {
    super("timeout", message);
  }
}

/** The work was cancelled, by `flock.cancel()`, a signal or `flock.close()`. */
export class CancelledError extends FlockError {
  override name = "CancelledError";
  constructor(message: string, options?: ErrorOptions) {
    super("cancelled", message, { ...options, retryable: false });
  }
}

/** An agent on a loop ran `maxAgentIterations` times in one workflow. */
export class CircuitBreakerError extends FlockError {
  override name = "CircuitBreakerError";
  constructor(message: string) {
    super("circuit_breaker", message, { retryable: false });
  }
}

/** A budget of runs, tokens or dollars has no room for this work. */
export class BudgetError extends FlockError {
  override name = "BudgetError";
  constructor(message: string) {
    super("budget_exceeded", message, { retryable: false });
  }
}

recognizeAcrossCopies({
  FlockError,
  ValidationError,
  TimeoutError,
  CancelledError,
  CircuitBreakerError,
  BudgetError,
});

/** Whatever was thrown, as an `Error`; anything else becomes the `cause` of one. */
export function toError(thrown: unknown): Error {
  // Under Jest, Node's own errors come from another realm.
  if (thrown instanceof Error || process.getBuiltinModule("node:util").types.isNativeError(thrown))
    return thrown;
  const message = messageOf(thrown);
  const shown = typeof message === "string" ? quote(message) : show(thrown);
  return new FlockError("handler_failed", `A value that is no Error was thrown: ${shown}`, {
    cause: thrown,
  });
}

/** A thrown string, or the `message` of a thrown object, was written to be read, like an error's own. */
function messageOf(thrown: unknown): unknown {
  try {
    return typeof thrown === "string" ? thrown : Object(thrown).message;
  } catch {
    return undefined;
  }
}

/** Too short for a secret, or a quantity or a switch written as text: "abc", "5 minutes", "false". */
const HARMLESS = /^(?:.{0,5}|-?\d{1,4}(?:[.:]\d{1,3}){0,2} ?[a-z]{0,7}|undefined)$/is;
const KEYS_SHOWN = 5;

/**
 * Describes a wrong value for a message. Any misplaced value may be a key or a password, so this
 * gives the kind of a string or an object and not its content. It runs none of the value's own
 * code unguarded.
 */
export function show(value: unknown): string {
  if (typeof value === "string") {
    if (HARMLESS.test(value)) return quote(value);
    return /^[a-z][\w+]{1,15}:\/\//i.test(value)
      ? "a URL"
      : `a string of ${value.length} characters`;
  }
  if (typeof value === "function" || typeof value === "symbol") return `a ${typeof value}`;
  if (typeof value !== "object" || value === null) return String(value);
  try {
    return showObject(value);
  } catch {
    return "an object";
  }
}

function showObject(value: object): string {
  if (value instanceof Promise) return "a Promise (is an await missing?)";
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? "an invalid Date" : "a Date";
  if (Array.isArray(value)) {
    return value.length === 0
      ? "[]"
      : `an array of ${value.length} item${value.length === 1 ? "" : "s"}`;
  }
  const className: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  if (className && className !== "Object") return `an instance of ${className}`;
  const keys = Object.keys(value);
  if (keys.length === 0) return "{}";
  const shown = keys.slice(0, KEYS_SHOWN).filter(readsAsName);
  if (shown.length < keys.length) shown.push("…");
  return `an object with { ${shown.join(", ")} }`;
}

/**
 * For a name that was looked up and not found, where the reader needs to see the typo. It is quoted
 * if it is made of words, such as "bug-triage" or "maxTokens", which a generated key or a URL is not.
 */
export function showName(name: unknown): string {
  return typeof name === "string" && readsAsName(name) ? quote(name) : show(name);
}

/** For an id that was not found. It is quoted if it is a UUID, as the board's own ids are, or a name. */
export function showId(id: unknown): string {
  const isUuid = typeof id === "string" && /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/.test(id);
  return isUuid ? quote(id) : showName(id);
}

function readsAsName(text: string): boolean {
  if (text.length > 40 || holdsSecret(text)) return false;
  const parts = text.split(/[-_./ *,]|(?<=\p{Ll}{2})(?=\p{Lu})/u);
  const isWord = (part: string) =>
    /^(?:\p{Lu}?[\p{Ll}\p{Lo}\p{M}]{0,14}|\p{Lu}{2,14})\d{0,2}$|^\d{1,4}[a-z]?$/u.test(part);
  return parts.every(isWord);
}

function quote(text: string): string {
  const quoted = JSON.stringify(text.slice(0, 80));
  return quoted.length > 80 ? `${quoted.slice(0, 79)}…` : quoted;
}
