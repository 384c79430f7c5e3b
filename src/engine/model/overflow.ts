import { ModelRequestError } from "../errors.js";
import type { Session } from "./call.js";
import { topicOf } from "./refusal.js";
import { render } from "./render.js";
import type { FinishedRound } from "./round.js";

const PARTS_NAMED = 3;

/** If `error` says that the request was too large, gives one that also says what was large. */
export function explainOverflow(
  error: unknown,
  { request, model }: Session,
  rounds: readonly FinishedRound[],
): unknown {
  if (!(error instanceof ModelRequestError) || error.reason !== "bad_request") return error;
  if (error.status !== 413 && topicOf(error.message, []) !== "size") return error;
  const sizes = new Map<string, number>();
  const add = (part: string, text = "") =>
    sizes.set(part, (sizes.get(part) ?? 0) + Buffer.byteLength(text));
  const addPayload = (part: string, payload: unknown) => {
    const attached: Parameters<typeof render>[1] = [];
    add(part, render(payload, attached));
    for (const { url } of attached) add(part, url);
  };
  add("the instructions", request.instructions);
  for (const { type, payload } of request.inputs) addPayload(`the ${type} input`, payload);
  for (const { payload } of request.context) addPayload("the context", payload);
  for (const { inputs, rounds, outputs } of request.history ?? []) {
    const payloads = [...inputs, ...outputs].map(({ payload }) => payload);
    addPayload("the earlier turns, which conversation({ maxTokens }) limits", [payloads, rounds]);
  }
  for (const { calls, outcomes, text } of rounds) {
    add("the model's own replies", text + calls.map((call) => call.arguments).join(""));
    outcomes.forEach(({ text, attached = [] }, index) => {
      const part = `the results of the tool "${calls[index]?.tool?.name ?? calls[index]?.name}"`;
      add(part, text.slice(0, model.settings.maxToolResultBytes));
      for (const { url } of attached) add(part, url);
    });
  }
  const largest = [...sizes]
    .filter(([, bytes]) => bytes > 0)
    .sort(([, a], [, b]) => b - a)
    .slice(0, PARTS_NAMED)
    .map(([part, bytes]) => `${part} (${bytes.toLocaleString("en-US")} bytes)`);
  if (largest.length === 0) return error;
  const advice =
    rounds.length > 0
      ? "Cut long results of tools with the model setting maxToolResultBytes, or use a model with a larger context."
      : "Send less, or use a model with a larger context.";
  const message = `${error.message} The largest parts of the request: ${largest.join(", ")}. ${advice}`;
  const { reason, status, cause } = error;
  return new ModelRequestError(message, { model: error.model, reason, status, cause });
}
