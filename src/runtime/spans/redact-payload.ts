import type { ContextProvider } from "../../agent/context.js";
import { takesType } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { syncResult } from "../../board/check.js";
import { copy } from "../../util/copy.js";

/** Gives a payload as a span may hold it: without anything that a redactor hides from any consumer of its type. */
export type RedactPayload = (type: string, payload: unknown) => unknown;

export function createPayloadRedactor(
  registry: AgentRegistry,
  flockProvider: ContextProvider | undefined,
): RedactPayload {
  return (type, payload) => {
    const providers = new Set([flockProvider]);
    for (const { contextProvider, subscriptions } of registry.agents.values()) {
      if (subscriptions.some((each) => takesType(each, type))) providers.add(contextProvider);
    }
    try {
      return [...providers].reduce(
        (value, provider) =>
          provider?.redact ? syncResult(provider.redact(copy(value)), "redact") : value,
        payload,
      );
    } catch {
      // The run that the redactor was written for reports its error.
      return "[redacted]";
    }
  };
}
