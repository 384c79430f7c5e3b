import type { Context, Link } from "@opentelemetry/api";
import { lastArrived, type StoredArtifact } from "../../board/artifact.js";
import { fromTraceparent, inertSpan, spanIn, withSpan } from "../../util/otel.js";

/** What SDKs keep of a span's links by default. */
const MOST_LINKS = 128;

/**
 * Where a span about `inputs` belongs: under the span in `outer`, or else under the one that
 * produced the last of them, with links to the spans that produced the others.
 */
export function placeAfter(
  inputs: readonly StoredArtifact[],
  outer: Context,
): { parent: Context; links: Link[] } {
  const last = spanIn(outer) ? undefined : lastArrived(inputs)?.extras?.traceparent;
  const seen = new Set([last]);
  const links: Link[] = [];
  for (const { id, extras } of inputs) {
    if (links.length === MOST_LINKS) break;
    if (seen.has(extras?.traceparent)) continue;
    seen.add(extras?.traceparent);
    const context = fromTraceparent(extras?.traceparent);
    if (context) links.push({ context, attributes: { "flock.artifact.id": id } });
  }
  const producer = fromTraceparent(last);
  return { parent: producer ? withSpan(outer, inertSpan(producer)) : outer, links };
}
