import { isPlain } from "../../util/copy.js";
import { unquote } from "../schema/decode.js";

/** What the body of an error says, with the causes that gateways nest inside it. */
export interface ErrorBody {
  /** From the outside in. */
  readonly messages: string[];
  /** Its types and codes, from the outside in. */
  readonly labels: string[];
  /** The status that the outermost numeric code gives. */
  status?: number;
  /** A nested cause says that the request was invalid, whatever the gateway's own status. */
  wrapsBadRequest?: boolean;
  isFlagged?: boolean;
  /** What the model wrote, where the provider refused to pass it on. */
  generation?: string;
}

const MESSAGES = ["message", "msg", "error", "detail", "raw"];
const CAUSES = ["metadata", "details", "errors", "innererror", "inner_error", "cause"];
const DEEPEST = 12;

export function readErrorBody(body: unknown): ErrorBody {
  const found: ErrorBody = { messages: [], labels: [] };

  function visit(given: unknown, depth: number): void {
    const value = unquote(given);
    if (depth > DEEPEST) return;
    if (typeof value === "string") {
      if (value.trim() && !found.messages.some((known) => known.includes(value)))
        found.messages.push(value);
    } else if (Array.isArray(value)) {
      for (const item of value.slice(0, 10)) visit(item, depth + 1);
    } else if (isPlain(value)) {
      visitObject(value, depth);
    }
  }

  function visitObject(error: Record<string, unknown>, depth: number): void {
    const { type, code, error_code, param, loc, failed_generation: generation } = error;
    const labels = [type, code, error_code].flatMap((label) => (label ? String(label) : []));
    const isNested = found.messages.length > 0;
    found.labels.push(...labels);
    found.status ??= Number(code) >= 400 && Number(code) < 600 ? Number(code) : undefined;
    found.wrapsBadRequest ||=
      isNested && labels.some((label) => /^(400|422|invalid_request_error)$/.test(label));
    found.isFlagged ||= !!error.flagged_input;
    if (generation !== undefined && generation !== null)
      found.generation = typeof generation === "string" ? generation : JSON.stringify(generation);

    for (const key of MESSAGES) visit(error[key], depth + 1);
    // Some messages are no more than "Invalid value", and only `param` or `loc` says of what.
    const field = Array.isArray(loc) ? loc.join(".") : param;
    if (typeof field === "string" && !found.messages.some((known) => known.includes(field)))
      visit(`in ${field}`, depth + 1);
    for (const key of CAUSES) visit(error[key], depth + 1);
  }

  visit(body, 0);
  return found;
}
