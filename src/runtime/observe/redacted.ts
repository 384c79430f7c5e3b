import { syncResult } from "../../board/check.js";
import { copy } from "../../util/copy.js";
import type { Runtime } from "../runtime.js";

/** A payload as a span may hold it: less all that a redactor hides from any consumer of its type. */
export function redacted({ roster, settings }: Runtime, type: string, payload: unknown): unknown {
  const providers = new Set([settings.contextProvider]);
  for (const { contextProvider, subscriptions } of roster.agents.values()) {
    if (subscriptions.some(({ types }) => types.some(({ name }) => name === type)))
      providers.add(contextProvider);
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
}
