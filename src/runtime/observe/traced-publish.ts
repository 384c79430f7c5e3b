import { EXTERNAL, type StoredArtifact } from "../../board/artifact.js";
import type { Runtime } from "../runtime.js";
import { redacted } from "./redacted.js";
import type { TraceOptions } from "./spans.js";

type Committed = StoredArtifact | Promise<StoredArtifact>;

/** Commits a publication in a span, whose `traceparent` is to be stored with the artifact. */
export function tracedPublish(
  runtime: Runtime,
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
  return runtime.spans.within(`publish ${type.name}`, options, (span) => {
    span.capture("flock.payload", () => redacted(runtime, type.name, payload));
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
