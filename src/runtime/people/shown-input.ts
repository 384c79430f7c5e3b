import type { Artifact, StoredArtifact } from "../../board/artifact.js";
import { syncResult } from "../../board/check.js";
import { FlockError } from "../../board/errors.js";
import { readEntry } from "../../board/read.js";
import type { BoardReader } from "../run/board-reader.js";
import type { RunPlan } from "../run/plan.js";

/** An input of a request as a person may see it: migrated and redacted, or else with the reason why it cannot be shown. */
export function shownInput(reader: BoardReader, plan: RunPlan, input: StoredArtifact): Artifact {
  return readEntry(
    input,
    () => reader.present(plan, [input])[0] as Artifact,
    (error) =>
      error instanceof FlockError
        ? redactedMessage(plan, error)
        : // Only the name, because the message may quote what the redactor was meant to hide.
          `The ${input.type} ${input.id} cannot be shown: redact() of the context provider threw ${error.name}.`,
  );
}

/** The message may hold the error of a `migrate` function, which may quote the payload. */
function redactedMessage({ contextProvider }: RunPlan, { message, code }: FlockError): string {
  if (!contextProvider?.redact) return message;
  try {
    const redacted = syncResult(contextProvider.redact(message), "redact");
    if (typeof redacted === "string") return redacted;
  } catch {
    // A redactor need not accept text.
  }
  return `The payload cannot be read (${code}).`;
}
