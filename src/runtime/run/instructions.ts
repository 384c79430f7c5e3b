import type { AgentRegistry } from "../../agent/registry.js";
import { NONE } from "../../board/artifact.js";
import { hiddenFor, Visibility } from "../../board/visibility.js";
import type { QueuedRun } from "../../board/work.js";
import type { Instruction } from "../steps/effects.js";
import type { Attempt } from "./attempt.js";
import { type InputParts, parseInput } from "./input.js";

export interface InstructionParts extends InputParts {
  readonly registry: AgentRegistry;
}

/**
 * The runs that `ctx.instruct` asked for. Their inputs go on the board and trigger nobody else. They
 * are as restricted as the caller's inputs, or private to the instructed agent if it may not see those.
 */
export async function instructedRuns(
  parts: InstructionParts,
  attempt: Attempt,
  instructions: readonly Instruction[],
): Promise<QueuedRun[]> {
  const { job, span, origin, inherited, isInvoked } = attempt;
  const { correlationId } = job;
  const runs: QueuedRun[] = [];
  for (const { agent, input } of instructions) {
    const instructed = parts.registry.require(agent);
    const parsed = await parseInput(parts, instructed, input, {
      correlationId,
      producedBy: job.agent,
      parents: isInvoked ? NONE : attempt.inputIds,
      trail: isInvoked ? undefined : attempt.trail,
      visibility: hiddenFor(inherited, instructed) === 0 ? inherited : Visibility.private([agent]),
      origin,
      extras: span && { traceparent: span.traceparent },
    });
    const trigger = { type: "invoke", by: job.agent } as const;
    const run = { id: parts.newId(), agent, correlationId, trigger, ...parsed };
    runs.push(parsed.inputs.length === 0 && origin ? { ...run, originId: origin.id } : run);
  }
  return runs;
}
