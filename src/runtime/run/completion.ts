import type { Output } from "../../agent/definition.js";
import { NONE, type StoredArtifact } from "../../board/artifact.js";
import { checkNames, syncResult } from "../../board/check.js";
import { trailAfter } from "../../board/trail.js";
import { checkVisibility, hiddenFor, inherit, Visibility } from "../../board/visibility.js";
import type { QueuedRun, RunStatus } from "../../board/work.js";
import type { Change } from "../../store/change.js";
import { copy } from "../../util/copy.js";
import { route } from "../intake/route.js";
import type { Attempt } from "./attempt.js";
import { parseInput } from "./input.js";
import type { Product } from "./produce.js";
import { idsOf, recordOf } from "./records.js";

/**
 * The runs that `ctx.instruct` asked for. Their inputs go on the board and trigger nobody else. They are as
 * restricted as the caller's inputs, or private to the instructed agent if it may not see those.
 */
export async function instructedRuns(
  attempt: Attempt,
  { instructions = [] }: Product,
  parents: readonly StoredArtifact[],
): Promise<QueuedRun[]> {
  const { runtime, job } = attempt;
  const { correlationId } = job;
  const inherited = inherit(parents);
  const runs: QueuedRun[] = [];
  for (const { agent, input } of instructions) {
    const instructed = runtime.roster.require(agent);
    const parsed = await parseInput(runtime, instructed, input, {
      correlationId,
      producedBy: job.agent,
      parents: idsOf(parents),
      trail: trailAfter(parents),
      visibility: hiddenFor(inherited, instructed) === 0 ? inherited : Visibility.private([agent]),
      extras: extrasOf(attempt),
    });
    runs.push({
      id: runtime.newId(),
      agent,
      correlationId,
      trigger: { type: "invoke", by: job.agent },
      ...parsed,
    });
  }
  return runs;
}

/**
 * The one change that holds all a run has made: outputs, the work they open, memory and its record.
 * Without `from` it is an invoked run, whose inputs are not on the board.
 */
export function completion(
  attempt: Attempt,
  product: Product,
  from: RunStatus | undefined,
  instructed: readonly QueuedRun[] = NONE,
): Change {
  const { runtime, job, agent } = attempt;
  const now = Date.now();
  const parents = from ? attempt.inputIds : NONE;
  const trail = from && trailAfter(job.inputs);
  const extras = extrasOf(attempt);
  const artifacts: StoredArtifact[] = new Array(product.payloads.reduce(addLength, 0));
  let filled = 0;
  for (let index = 0; index < product.payloads.length; index++) {
    const output = agent.outputs[index] as Output;
    const list = product.payloads[index] ?? NONE;
    for (let at = 0; at < list.length; at++) {
      const payload = list[at];
      artifacts[filled++] = {
        id: runtime.newId(),
        seq: 0,
        type: output.type.name,
        payload,
        producedBy: job.agent,
        correlationId: job.correlationId,
        parents,
        tags: tagsOf(output, payload),
        visibility: visibilityOf(output, payload, job.inputs),
        createdAt: now,
        writtenAs: output.type,
        trail,
        extras,
      };
    }
  }
  let { open, queue } = route(runtime, artifacts);
  if (instructed.length > 0) {
    artifacts.push(...instructed.flatMap(({ inputs }) => inputs));
    queue = [...(queue ?? []), ...instructed];
  }
  const run = recordOf(job, "completed", attempt.progress(now), parents, idsOf(artifacts));
  const state = attempt.writes ? [...(product.writes ?? []), ...attempt.writes] : product.writes;
  return { artifacts, open, queue, run, from, state, usage: attempt.usage };
}

const addLength = (sum: number, list: unknown[] | undefined) => sum + (list?.length ?? 0);

function extrasOf({ span }: Attempt): StoredArtifact["extras"] {
  return span && { traceparent: span.traceparent };
}

function tagsOf({ tags }: Output, payload: unknown): readonly string[] {
  return typeof tags === "function"
    ? checkNames(syncResult(tags(copy(payload)), "tags"), "the result of tags")
    : tags;
}

function visibilityOf(
  { visibility }: Output,
  payload: unknown,
  inputs: readonly StoredArtifact[],
): Visibility {
  if (typeof visibility === "object") return visibility;
  const chosen =
    visibility === "inherit" ? visibility : syncResult(visibility(copy(payload)), "visibility");
  return chosen === "inherit" ? inherit(inputs) : checkVisibility(chosen);
}
