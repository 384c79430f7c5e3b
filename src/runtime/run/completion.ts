import type { Output } from "../../agent/definition.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { checkNames, syncResult } from "../../board/check.js";
import { checkEnvelopePart } from "../../board/parse.js";
import { trailAfter } from "../../board/trail.js";
import { checkVisibility, inherit, type Visibility } from "../../board/visibility.js";
import type { RunStatus } from "../../board/work.js";
import type { Change, StateWrite } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import { idsOf, recordOf } from "../commit/records.js";
import type { Router } from "../commit/router.js";
import { toStateWrite } from "../steps/effects.js";
import type { Attempt } from "./attempt.js";
import type { Payloads } from "./output.js";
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
  parts: CompletionParts,
  attempt: Attempt,
  product: Product,
  from?: RunStatus,
): Change {
  const { job, iteration, published } = attempt;
  const now = Date.now();
  const artifacts = outputArtifacts(parts, attempt, product.payloads, from !== undefined, now);
  const turn = attempt.turn && turnWrites(attempt, product, artifacts);
  let { open, queue } = parts.router.route(artifacts);
  if (product.instructed) {
    for (const { inputs } of product.instructed) for (const input of inputs) artifacts.push(input);
    queue = [...(queue ?? []), ...product.instructed];
  }
  if (from) parts.router.recordForks(artifacts, job);
  const outputs = published
    ? [...published.all.flatMap(({ artifactIds }) => artifactIds), ...idsOf(artifacts)]
    : idsOf(artifacts);
  const inputs = from ? attempt.inputIds : NONE;
  const run = recordOf(job, "completed", attempt.progress(now), inputs, outputs);
  const memory = product.writes?.map(toStateWrite);
  const closing = attempt.closingWrites();
  const state =
    attempt.writes || iteration || closing || turn
      ? [
          memory ?? [],
          attempt.writes ?? [],
          iteration?.write ?? [],
          closing ?? [],
          turn ?? [],
        ].flat()
      : memory;
  return { artifacts, open, queue, run, from, state, usage: attempt.usage };
}

function turnWrites(
  { turn, plan, inputs, published }: Attempt,
  { rounds = NONE }: Product,
  outputs: readonly StoredArtifact[],
): StateWrite[] | undefined {
  const earlier = published?.all.flatMap(({ artifactIds }) => artifactIds) ?? NONE;
  // What a guardrail has taken out of an input must not come back with a later turn.
  const rewritten = plan.hasHooks && inputs?.map(({ payload }) => copy(payload));
  const outputIds = [...earlier, ...idsOf(outputs)];
  return turn?.writes({ rounds, outputIds, ...(rewritten && { rewritten }) });
}

/** Makes artifacts of an attempt's checked payloads. Its inputs are their parents if those are on the board. */
export function outputArtifacts(
  { newId }: CompletionParts,
  attempt: Attempt,
  payloads: Payloads,
  hasStoredInputs: boolean,
  now: number,
): StoredArtifact[] {
  const { job, agent, span, origin } = attempt;
  const parents = hasStoredInputs ? attempt.inputIds : NONE;
  const trail = hasStoredInputs ? trailAfter(job.inputs) : undefined;
  const extras = span && { traceparent: span.traceparent };
  let inherited: Visibility | undefined;
  const inheritOnce = () => {
    inherited ??= inherit(attempt.shown);
    return inherited;
  };
  const toArtifacts = (list: unknown[] | undefined, index: number): StoredArtifact[] => {
    const output = agent.outputs[index] as Output;
    return (list ?? NONE).map((payload) => ({
      id: newId(),
      seq: 0,
      type: output.type.name,
      payload,
      producedBy: job.agent,
      correlationId: job.correlationId,
      parents,
      tags: tagsOf(output, payload),
      visibility: visibilityOf(output, payload, inheritOnce),
      createdAt: now,
      writtenAs: output.type,
      trail,
      origin,
      extras,
    }));
  };
  return payloads.length === 1 ? toArtifacts(payloads[0], 0) : payloads.flatMap(toArtifacts);
}

function tagsOf({ tags, parseOptions }: Output, payload: unknown): readonly string[] {
  if (typeof tags !== "function") return tags;
  const computed = syncResult(tags(copy(payload)), "tags");
  checkEnvelopePart(computed, "Invalid tags", parseOptions.limits);
  return checkNames(computed, "the result of tags");
}

export function visibilityOf(
  { visibility: rule, parseOptions }: Output,
  payload: unknown,
  inherited: () => Visibility,
): Visibility {
  if (typeof rule === "object") return rule;
  const chosen = rule === "inherit" ? rule : syncResult(rule(copy(payload)), "visibility");
  if (chosen === "inherit") return inherited();
  checkEnvelopePart(chosen, "Invalid visibility", parseOptions.limits);
  return checkVisibility(chosen);
}
