/** The stable `code` of a {@link FlockError}. docs/errors.md gives each one's cause and fix. */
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
  | "handler_failed"
  | "match_failed"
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
    super(message, options);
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

const ISSUES_SHOWN = 5;

/** A payload or an output that its type does not accept. */
export class ValidationError extends FlockError {
  override name = "ValidationError";
  readonly issues: readonly ValidationIssue[];

  constructor(
    code: "invalid_payload" | "invalid_output" | "stale_payload",
    subject: string,
    issues: readonly ValidationIssue[],
    options?: FlockErrorOptions,
  ) {
    const shown = issues
      .slice(0, ISSUES_SHOWN)
      .map(({ path, message }) => (path ? `${path}: ${message}` : message));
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

/** Whatever was thrown, as an `Error`; anything else becomes the `cause` of one. */
export function toError(thrown: unknown): Error {
  // Under Jest, Node's own errors come from another realm.
  if (thrown instanceof Error || process.getBuiltinModule("node:util").types.isNativeError(thrown))
    return thrown;
  return new FlockError("handler_failed", `A value that is no Error was thrown: ${show(thrown)}`, {
    cause: thrown,
  });
}

/** A short form of any value for a message. It runs none of the value's own code unguarded. */
export function show(value: unknown): string {
  if (typeof value === "function") return "a function";
  if (value instanceof Promise) return "a Promise (is an await missing?)";
  try {
    const text =
      typeof value === "object" || typeof value === "string"
        ? JSON.stringify(value)
        : String(value);
    return text.length > 80 ? `${text.slice(0, 79)}…` : text;
  } catch {
    return "an object";
  }
}
