import { type ErrorCode, FlockError, type ValidationIssue } from "../board/errors.js";
import { recognizeAcrossCopies } from "../util/across-copies.js";

/** Why a request to a model failed. The last three are transient, and were retried. */
export type RequestFailure =
  "key" | "quota" | "bad_request" | "rate_limit" | "server" | "connection";

/** A provider refused a request or could not be reached. */
export class ModelRequestError extends FlockError {
  override name = "ModelRequestError";
  /** `provider/model`. */
  readonly model: string;
  readonly reason: RequestFailure;
  /** The HTTP status, if there was one. */
  readonly status: number | undefined;
  /** How many milliseconds the provider asked to wait, if it did. */
  readonly retryAfter: number | undefined;

  constructor(
    message: string,
    details: {
      model: string;
      reason: RequestFailure;
      status?: number;
      retryAfter?: number;
      retryable?: boolean;
      cause?: unknown;
    },
  ) {
    const {
      reason,
      cause,
      retryable = !["key", "quota", "bad_request"].includes(reason),
    } = details;
    super("model_request", message, { cause, retryable });
    this.model = details.model;
    this.reason = reason;
    this.status = details.status;
    this.retryAfter = details.retryAfter;
  }
}

/** The base of the errors for a reply that holds no usable answer. */
export class ModelReplyError extends FlockError {
  override name = "ModelReplyError";

  constructor(
    code: ErrorCode,
    message: string,
    /** `provider/model`. */
    readonly model: string,
    /** What the model wrote, as it came. */
    readonly text: string,
  ) {
    super(code, message);
  }
}

/** The model declined to answer. */
export class ModelRefusalError extends ModelReplyError {
  override name = "ModelRefusalError";
  constructor(model: string, text: string) {
    const why = text ? `: ${text.slice(0, 300)}` : ".";
    super("model_refusal", `${model} refused to answer${why}`, model, text);
  }
}

/** The reply was cut off by a limit. */
export class ModelTruncatedError extends ModelReplyError {
  override name = "ModelTruncatedError";
  constructor(model: string, text: string, limit: string) {
    const message = `The reply of ${model} was cut off (${limit}). Raise maxOutputTokens, or ask for less.`;
    super("model_truncated", message, model, text);
  }
}

/** The provider's content filter stopped the request or the reply. */
export class ModelFilteredError extends ModelReplyError {
  override name = "ModelFilteredError";
  constructor(model: string, text: string) {
    super("model_filtered", `The provider's content filter stopped ${model}.`, model, text);
  }
}

/** The reply did not fit the schema, even after repair. */
export class ModelInvalidReplyError extends ModelReplyError {
  override name = "ModelInvalidReplyError";
  constructor(
    model: string,
    text: string,
    /** What was wrong with the last reply. */
    readonly issues: readonly ValidationIssue[],
    replies: number,
  ) {
    const shown = issues.slice(0, 5).map(formatIssue).join("; ");
    const count = replies === 1 ? "1 reply" : `${replies} replies`;
    super(
      "model_invalid_reply",
      `${model} gave no valid answer in ${count}: ${shown}`,
      model,
      text,
    );
  }
}

recognizeAcrossCopies({
  ModelRequestError,
  ModelReplyError,
  ModelRefusalError,
  ModelTruncatedError,
  ModelFilteredError,
  ModelInvalidReplyError,
});

export function formatIssue({ path, message }: ValidationIssue): string {
  return path ? `${path}: ${message}` : message;
}
