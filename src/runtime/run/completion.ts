import type { Output } from "../../agent/definition.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { checkNames, syncResult } from "../../board/check.js";
import { trailAfter } from "../../board/trail.js";
import { checkVisibility, inherit, type Visibility } from "../../board/visibility.js";
import type { RunStatus } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import { idsOf, recordOf } from "../commit/records.js";
import type { Router } from "../commit/router.js";
import type { Attempt } from "./attempt.js";
import type { Product } from "./produce.js";

export interface CompletionParts {
  readonly router: Router;
  newId(): string;
}

/**
 * The one change that holds all a run has made: its outputs, the work they start, its memory writes
 * and its record. `from` is the run's stored status; an invoked run has none, nor stored inputs.
 */
export function completionChange(
  { router, newId }: CompletionParts,
  attempt: Attempt,
  product: Product,
  from?: RunStatus,
): Change {
  const { job, agent, span, iteration, origin } = attempt;
  const now = Date.now();
  const parents = from ? attempt.inputIds : NONE;
  const trail = from && trailAfter(job.inputs);
  const extras = span && { traceparent: span.traceparent };
  const artifacts: StoredArtifact[] = new Array(product.payloads.reduce(addLength, 0));
  let filled = 0;
  for (let index = 0; index < product.payloads.length; index++) {
    const output = agent.outputs[index] as Output;
    const list = product.payloads[index] ?? NONE;
    for (let at = 0; at < list.length; at++) {
      const payload = list[at];
      artifacts[filled++] = {
        id: newId(),
        seq: 0,
        type: output.type.name,
        payload,
        producedBy: job.agent,
        correlationId: job.correlationId,
        parents,
        tags: typeof output.tags === "function" ? computeTags(output.tags, payload) : output.tags,
        visibility:
          typeof output.visibility === "object"
            ? output.visibility
            : computeVisibility(output.visibility, payload, attempt.shown),
        createdAt: now,
        writtenAs: output.type,
        trail,
        origin,
        extras,
      };
    }
  }
  let { open, queue } = router.route(artifacts);
  if (product.instructed) {
    for (const { inputs } of product.instructed) for (const input of inputs) artifacts.push(input);
    queue = [...(queue ?? []), ...product.instructed];
  }
  if (from) router.recordForks(artifacts, job);
  const run = recordOf(job, "completed", attempt.progress(now), parents, idsOf(artifacts));
  const state =
    attempt.writes || iteration
      ? [product.writes ?? [], attempt.writes ?? [], iteration?.write ?? []].flat()
      : product.writes;
  return { artifacts, open, queue, run, from, state, usage: attempt.usage };
}

const addLength = (sum: number, list: unknown[] | undefined) => sum + (list?.length ?? 0);

function computeTags(tags: (payload: unknown) => unknown, payload: unknown): readonly string[] {
  return checkNames(syncResult(tags(copy(payload)), "tags"), "the result of tags");
}

function computeVisibility(
  rule: Exclude<Output["visibility"], Visibility>,
  payload: unknown,
  shown: Attempt["shown"],
): Visibility {
  const chosen = rule === "inherit" ? rule : syncResult(rule(copy(payload)), "visibility");
  return chosen === "inherit" ? inherit(shown) : checkVisibility(chosen);
}
