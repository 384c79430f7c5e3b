import type { Output } from "../../agent/definition.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { checkNames, syncResult } from "../../board/check.js";
import { checkEnvelopePart } from "../../board/parse.js";
import { checkVisibility, type Visibility } from "../../board/visibility.js";
import type { QueuedRun, RunStatus } from "../../board/work.js";
import type { Change, StateWrite } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import { idsOf, recordOf } from "../commit/records.js";
import type { Router, Routes } from "../commit/router.js";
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
  const { job } = attempt;
  const now = Date.now();
  const artifacts = outputArtifacts(parts, attempt, product.payloads, from !== undefined, now);
  const turn = attempt.turn && turnWrites(attempt, product, artifacts);
  const routes = parts.router.route(artifacts);
  if (product.instructed) addInstructed(product.instructed, artifacts, routes);
  if (from) parts.router.recordForks(artifacts, job);
  const inputs = from ? attempt.inputIds : NONE;
  const outputs = attempt.root.steps ? outputIdsOf(attempt, artifacts) : idsOf(artifacts);
  const run = recordOf(job, "completed", attempt.progress(now), inputs, outputs);
  const closing = attempt.closingWrites();
  const anyWrite = product.writes ?? attempt.writes ?? attempt.iteration ?? closing ?? turn;
  const state = anyWrite && [
    ...(product.writes?.map(toStateWrite) ?? NONE),
    ...(attempt.writes ?? NONE),
    ...(attempt.iteration ? [attempt.iteration.write] : NONE),
    ...(closing ?? NONE),
    ...(turn ?? NONE),
  ];
  const { open, queue } = routes;
  return { artifacts, open, queue, run, from, state, usage: attempt.usage };
}

/** The inputs of instructed runs are outputs too, but go to no other agent. */
function addInstructed(runs: QueuedRun[], artifacts: StoredArtifact[], routes: Routes): void {
  for (const { inputs } of runs) for (const input of inputs) artifacts.push(input);
  routes.queue = [...(routes.queue ?? NONE), ...runs];
}

/** What the run has given to `ctx.publish`, and then `artifacts`. */
function outputIdsOf({ published }: Attempt, artifacts: readonly StoredArtifact[]): string[] {
  return [
    ...(published?.all.flatMap(({ artifactIds }) => artifactIds) ?? NONE),
    ...idsOf(artifacts),
  ];
}

function turnWrites(
  attempt: Attempt,
  { rounds = NONE }: Product,
  outputs: readonly StoredArtifact[],
): StateWrite[] | undefined {
  const { turn, plan, inputs } = attempt;
  // What a guardrail has taken out of an input must not come back with a later turn.
  const rewritten = plan.hasHooks && inputs?.map(({ payload }) => copy(payload));
  const outputIds = outputIdsOf(attempt, outputs);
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
  const trail = hasStoredInputs ? attempt.trail : undefined;
  const extras = span && { traceparent: span.traceparent };
  const artifacts: StoredArtifact[] = [];
  for (let index = 0; index < payloads.length; index++) {
    const output = agent.outputs[index] as Output;
    const { type, tags } = output;
    const list = payloads[index] ?? NONE;
    for (let at = 0; at < list.length; at++) {
      const payload = list[at];
      artifacts.push({
        id: newId(),
        seq: 0,
        type: type.name,
        payload,
        producedBy: job.agent,
        correlationId: job.correlationId,
        parents,
        tags: typeof tags === "function" ? computeTags(tags, payload, output) : tags,
        visibility: visibilityOf(output, payload, attempt),
        createdAt: now,
        writtenAs: type,
        trail,
        origin,
        extras,
      });
    }
  }
  return artifacts;
}

function computeTags(
  tags: (payload: unknown) => unknown,
  payload: unknown,
  { parseOptions }: Output,
): readonly string[] {
  const computed = syncResult(tags(copy(payload)), "tags");
  checkEnvelopePart(computed, "Invalid tags", parseOptions.limits);
  return checkNames(computed, "the result of tags");
}

export function visibilityOf(
  { visibility: rule, parseOptions }: Output,
  payload: unknown,
  attempt: Attempt,
): Visibility {
  if (typeof rule === "object") return rule;
  const chosen = rule === "inherit" ? rule : syncResult(rule(copy(payload)), "visibility");
  if (chosen === "inherit") return attempt.inherited;
  checkEnvelopePart(chosen, "Invalid visibility", parseOptions.limits);
  return checkVisibility(chosen);
}
