import { FlockError } from "../board/errors.js";
import { ModelRequestError } from "../engine/errors.js";
import type { Redactor } from "../engine/redact.js";
import { unquote } from "../engine/schema/decode.js";

/** Errors of a provider package that would come again on every attempt. */
const UNSENDABLE = /^AI_(Invalid(Argument|Prompt|DataContent)|LoadSetting|NoSuchModel)Error$/;

/**
 * An AI SDK error in the form that the model loop classifies. The error itself is left behind,
 * because it holds the whole request, which does not belong in logs.
 */
export function fromSdkError(thrown: unknown, id: string, redactor: Redactor): unknown {
  if (!(thrown instanceof Error) || thrown instanceof FlockError) return thrown;
  const message = `${id} cannot be called: ${redactor.text(thrown.message)}`;
  if (thrown.name === "AI_LoadAPIKeyError")
    return new FlockError("missing_api_key", message, { retryable: false });
  if (UNSENDABLE.test(thrown.name))
    return new ModelRequestError(message, { model: id, reason: "bad_request" });
  // With the status of a provider's refusal, a schema that the package cannot convert leads to another output mode.
  if (thrown.name === "AI_UnsupportedFunctionalityError")
    return new ModelRequestError(message, { model: id, reason: "bad_request", status: 400 });

  // The gateway's errors have the call's error as their cause.
  const call = [thrown, thrown.cause].find((error) => "requestBodyValues" in Object(error));
  if (!call && !("statusCode" in thrown)) return thrown;
  const { statusCode, responseHeaders, responseBody, cause } = Object(call ?? thrown);
  const body = unquote(responseBody);
  return Object.assign(new Error(thrown.message, { cause: statusCode ? undefined : cause }), {
    // With a status of 200 the body broke off, which counts as a failed connection.
    status: statusCode >= 400 ? statusCode : undefined,
    headers: new Headers(responseHeaders),
    error: statusCode >= 400 ? (Object(body).error ?? body) : undefined,
  });
}
