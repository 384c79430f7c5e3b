import { FlockError } from "../../board/errors.js";
import { holdsSecret, looksGenerated } from "../../board/secrets.js";
import { ModelFilteredError, ModelRequestError, type RequestFailure } from "../errors.js";
import type { Service } from "../service.js";
import type { Connection } from "./connect.js";
import { readErrorBody } from "./error-body.js";
import { NotAReply } from "./exchange.js";
import { type Rejection, ReportedFailure } from "./protocol.js";
import { retryAfter, statedWait } from "./retry-after.js";

/** The fields of both SDKs' errors. `error` is the body, or the `error` inside it. */
interface Thrown {
  message?: string;
  status?: number;
  headers?: Headers;
  error?: unknown;
  cause?: unknown;
}

const QUOTA = /insufficient_quota|credit_balance|spend_limit|billing_|credit balance is too low/;
const FILTERED = /^content_filter$|_policy(_violation)?$/;
/** How LM Studio and some gateways, with status 200 or 500, say that they lack an API. */
const NO_SUCH_API = /^(unexpected endpoint|not implemented)/i;
const WRONG_KEY = /valid API key|API key (not valid|expired)|(incorrect|invalid) API key/i;
/** How Groq, Cohere and Gemini label an error in the model's own output. */
const BAD_OUTPUT_CODE =
  /tool_use_failed|json_validate_failed|output_parse_failed|invalid.tool.generation|malformed.function.call|unexpected_tool_call/i;
/** The same in words, from servers that have no label and gateways that drop it. */
const BAD_OUTPUT =
  /tool call validation failed|(error parsing|failed to parse) tool.call|failed to (call a function|(generate|validate) JSON)|failed_generation|generated JSON|no valid tool call|JSON mode couldn.t be met|\bmodel (produced|generated|emitted|called|did not call) (an? )?(invalid|malformed|tool|function|output that (could|does) not)/i;

/** What an error inside a 200 would have had as its status. The rest count as the server's fault. */
const STATUSES: [RegExp, number][] = [
  [/rate_limit/, 429],
  [/overloaded/, 529],
  [/authentication|permission|invalid_api_key/, 401],
  [/invalid_|not_found|too_large|context_length|image|data_residency/, 400],
];

/** What a provider said against the model's output, if that is what `thrown` is about. */
export function toRejection(thrown: unknown, { redactor }: Connection): Rejection | undefined {
  const { messages, labels, generation } = readErrorBody((Object(thrown) as Thrown).error);
  const said = [...labels, ...messages].join(" ");
  if (generation === undefined && !BAD_OUTPUT_CODE.test(said) && !BAD_OUTPUT.test(said))
    return undefined;
  return {
    problem: redactor.text(messages.join(": ") || labels.join(" ")).slice(0, 1000),
    generation: redactor.text(generation ?? ""),
  };
}

/** Turns whatever a request threw into one of our errors, free of secrets. */
export function toFailure(
  thrown: unknown,
  modelId: string,
  service: Service,
  { host, redactor: ofConnection }: Connection,
): FlockError {
  if (thrown instanceof FlockError) return thrown;
  // A key that was given as the model's name ends up here, when the provider refuses it.
  const name = modelId.slice(service.name.length + 1);
  const redactor =
    looksGenerated(name) || holdsSecret(name) ? ofConnection.with(name) : ofConnection;
  const model = redactor === ofConnection ? modelId : redactor.text(modelId);
  const { status: sent, headers, error, message = String(thrown) } = Object(thrown) as Thrown;
  const body = readErrorBody(error);
  const labels = body.labels.join(" ");
  const said = redactor.text(body.messages.join(": ") || message);
  const isFlagged = body.isFlagged || /(^|: )Output blocked by content filter/.test(said);
  if (isFlagged || body.labels.some((label) => FILTERED.test(label)))
    return new ModelFilteredError(model, said);

  const implied = body.status ?? STATUSES.find(([label]) => label.test(labels))?.[1] ?? 500;
  const given = thrown instanceof ReportedFailure ? implied : sent;
  const status = given === 500 && NO_SUCH_API.test(said) ? 501 : given;
  const advice = headers?.get?.("x-should-retry");
  // A gateway may answer 502 for a host that refused the request.
  const meant = body.wrapsBadRequest && status !== undefined && status >= 500 ? 400 : status;
  const reason = thrown instanceof NotAReply ? "bad_request" : classify(meant, labels, said);
  const words = said.replace(/^\d{3} /, "").slice(0, 1000);
  const { keyVariable } = service.provider;
  const keySource = service.apiKey === undefined && !service.client && keyVariable;

  let text = `${model} failed${status ? ` with status ${status}` : ""}: ${words}`;
  if (thrown instanceof NotAReply) {
    text = `${model} got no model's reply from ${host}. Check the base URL. It sent: ${words.slice(0, 200)}`;
  } else if (reason === "connection") {
    text = `${model} got no whole reply from ${host}: ${redactor.text(deepestMessage(thrown))}`;
  } else if (reason === "key") {
    text += ` (Check ${keySource || "the API key"}.)`;
  } else if (reason === "bad_request") {
    // A code such as image_too_small may say more than the message does.
    const code = body.labels.findLast((label) =>
      /^(?!invalid_request)[a-z]+(_[a-z]+)+$/.test(label),
    );
    if (code && !words.includes(code)) text += ` (${redactor.text(code)})`;
  }
  return new ModelRequestError(text, {
    model,
    reason,
    status,
    retryAfter: retryAfter(headers) ?? (reason === "rate_limit" ? statedWait(said) : undefined),
    retryable: advice === "false" ? false : undefined,
    cause: redactor.cause(thrown),
  });
}

function classify(status: number | undefined, labels: string, message: string): RequestFailure {
  if (status === undefined) return "connection";
  if (status === 402 || QUOTA.test(`${labels} ${message}`)) return "quota";
  if (status === 401 || status === 403 || WRONG_KEY.test(message)) return "key";
  // A request larger than the whole allowance for a minute will never fit.
  if (status === 429) return /^request too large/i.test(message) ? "bad_request" : "rate_limit";
  const isTransient = status === 408 || status === 409 || (status >= 500 && status !== 501);
  return isTransient ? "server" : "bad_request";
}

/** "Connection error." says less than the ECONNREFUSED beneath it. */
function deepestMessage(thrown: unknown, depth = 0): string {
  const { message, cause, code } = Object(thrown);
  return (
    (cause && depth < 5 && deepestMessage(cause, depth + 1)) || String(message || code || thrown)
  );
}
