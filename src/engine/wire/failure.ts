import { ModelFilteredError, ModelRequestError, type RequestFailure } from "../errors.js";
import type { Service } from "../service.js";
import type { Connection } from "./connect.js";
import { NotAReply } from "./exchange.js";
import { ReportedFailure } from "./protocol.js";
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

/** What an error inside a 200 would have had as its status. The rest count as the server's fault. */
const STATUSES: [RegExp, number][] = [
  [/rate_limit/, 429],
  [/overloaded/, 529],
  [/authentication|permission|invalid_api_key/, 401],
  [/invalid_|not_found|too_large|context_length|image|data_residency/, 400],
];

/** Turns whatever a request threw into one of our errors, free of secrets. */
export function toFailure(
  thrown: unknown,
  model: string,
  service: Service,
  { host, redactor }: Connection,
): ModelRequestError | ModelFilteredError {
  const { status: sent, headers, error: body, message = String(thrown) } = Object(thrown) as Thrown;
  // Gemini puts its error in a list.
  const [first] = [body].flat();
  const detail = Object(Object(first).error ?? first);
  const labels = [detail.type, detail.code, detail.details?.error_code].join(" ");
  const said = redactor.text(typeof detail.message === "string" ? detail.message : message);
  const isFlagged =
    detail.metadata?.flagged_input || /^Output blocked by content filter/.test(said);
  if (isFlagged || FILTERED.test(detail.code)) return new ModelFilteredError(model, said);

  const implied = Number(detail.code) || STATUSES.find(([label]) => label.test(labels))?.[1] || 500;
  const given = thrown instanceof ReportedFailure ? implied : sent;
  const status = given === 500 && NO_SUCH_API.test(said) ? 501 : given;
  const advice = headers?.get?.("x-should-retry");
  const reason = thrown instanceof NotAReply ? "bad_request" : classify(status, labels, said);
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
  if (status === 401 || status === 403 || /valid API key|API key not valid/.test(message))
    return "key";
  // A request larger than the whole allowance for a minute will never fit.
  if (status === 429) return /^request too large/i.test(message) ? "bad_request" : "rate_limit";
  // Groq answers 400 when its model wrote something unreadable, which another try may not.
  if (/tool_use_failed|json_validate_failed/.test(labels)) return "server";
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
