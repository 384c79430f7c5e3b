import { ModelRequestError } from "../errors.js";
import type { Media } from "../media.js";
import type { Provider } from "../providers.js";
import type { Part } from "../wire/protocol.js";
import type { Model } from "./call.js";
import type { Plan } from "./plan.js";

/** A user message. It throws for an attachment that the provider would refuse, or silently ignore. */
export function userItem({ id, service }: Model, plan: Plan, parts: readonly Part[]): unknown {
  for (const part of parts) {
    const problem = typeof part !== "string" && problemWith(part, service.provider);
    if (problem) {
      throw new ModelRequestError(`${id} ${problem}`, { model: id, reason: "bad_request" });
    }
  }
  return plan.protocol.userItem(parts, service.provider);
}

function problemWith({ media, url }: Media, { lacks = [] }: Provider): string | undefined {
  if (lacks.includes(media)) {
    const kind = media === "pdf" ? "PDFs" : "images";
    return `takes no ${kind}, but the input, the context or a tool's result holds one. Use another provider for this agent, or pass the content as text.`;
  }
  if (lacks.includes("address") && !url.startsWith("data:"))
    return "fetches no web addresses. Pass the file's bytes.";
  return undefined;
}
