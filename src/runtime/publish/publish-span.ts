import { EXTERNAL, type StoredArtifact } from "../../board/artifact.js";
import type { RedactPayload } from "../spans/redact-payload.js";
import type { Spans, TraceOptions } from "../spans/spans.js";

export interface PublishSpanParts {
  readonly spans: Spans;
  readonly redactPayload: RedactPayload;
}

type Committed = StoredArtifact | Promise<StoredArtifact>;

/** Commits a publication in a span, whose `traceparent` is to be stored with the artifact. */
export function publishInSpan(
  { spans, redactPayload }: PublishSpanParts,
  { type, producedBy }: { type: { name: string }; producedBy: string },
  payload: unknown,
  parents: readonly StoredArtifact[],
  commit: (traceparent: string | undefined) => Committed,
): Committed {
  const options: TraceOptions = {
    // A source outlives the call that started it, so each of its items begins a trace.
    parent: producedBy === EXTERNAL ? "active" : "root",
    inputs: parents,
    service: "flock",
    attributes: { "flock.artifact.type": type.name },
  };
  return spans.within(`publish ${type.name}`, options, (span) => {
    span.capture("flock.payload", () => redactPayload(type.name, payload));
    const describe = (artifact: StoredArtifact) => {
      span.setAttributes({
        "flock.artifact.id": artifact.id,
        "gen_ai.conversation.id": artifact.correlationId,
      });
      return artifact;
    };
    const result = commit(span.traceparent);
    return result instanceof Promise ? result.then(describe) : describe(result);
  });
}
