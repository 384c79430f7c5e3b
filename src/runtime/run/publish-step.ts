import type { RunContext } from "../../agent/context.js";
import type { StoredArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { checkType, type FlockType } from "../../board/type.js";
import { idsOf } from "../commit/records.js";
import type { Effects } from "../steps/effects.js";
import type { AgentHooks } from "./agent-hooks.js";
import type { Attempt } from "./attempt.js";
import { type CompletionParts, outputArtifacts } from "./completion.js";
import type { ContextSteps } from "./context-steps.js";
import { applyRules, type Payloads, parseOutput } from "./output.js";
import { checkTotals, definitionForOutput } from "./published.js";

interface Parts extends CompletionParts {
  readonly agentHooks: AgentHooks;
  readonly contextSteps: ContextSteps;
}

/** `ctx.publish`: takes one payload through the hooks and rules of an output, and commits it with its step. */
export async function publishStep(
  parts: Parts,
  { attempt, ctx, effects }: { attempt: Attempt; ctx: RunContext; effects: Effects },
  type: FlockType,
  payload: unknown,
): Promise<void> {
  const { agentHooks, contextSteps, router } = parts;
  const { agent, job } = attempt;
  const output = outputIndexOf(attempt, type);
  const only = (list: unknown[] | undefined): Payloads =>
    agent.outputs.map((_, index) => (index === output ? list : undefined));
  let artifacts: StoredArtifact[] = [];
  attempt.isPublishing = true;

  await contextSteps.run<Payloads>(attempt, effects, {
    kind: "publish",
    name: type.name,
    async work() {
      const slots = agent.outputs.map(({ fanOut }, index) =>
        index === output ? (fanOut ? [payload] : payload) : undefined,
      );
      const value = slots.length === 1 ? slots[0] : slots;
      const parsed = await parseOutput(definitionForOutput(attempt), value);
      return only((await agentHooks.postEvaluate(attempt, parsed, ctx))[output]);
    },
    toRecord(payloads) {
      checkTotals(attempt, payloads, false);
      const kept = applyRules(agent, payloads);
      const isOnBoard = !attempt.caller && (attempt.isQueued || attempt.publishesOutputs);
      if (isOnBoard)
        artifacts = outputArtifacts(parts, attempt, kept, attempt.isQueued, Date.now());
      if (attempt.isQueued) router.recordForks(artifacts, job);
      const publication = {
        runId: job.id,
        output,
        count: payloads[output]?.length ?? 0,
        artifactIds: idsOf(artifacts),
        payloads: attempt.caller || !attempt.isQueued ? (kept[output] ?? []) : [],
      };
      const companions = artifacts.length > 0 ? { artifacts, ...router.route(artifacts) } : {};
      return { publication, companions };
    },
  });
  if (artifacts.length > 0 && attempt.plan.hasHooks)
    await agentHooks.postPublish(attempt, artifacts);
}

function outputIndexOf({ agent }: Attempt, type: FlockType): number {
  const { name } = checkType(type, "ctx.publish()");
  if (agent.bestOf || agent.human) {
    const decider = agent.bestOf ? "bestOf() chooses" : "a person gives";
    throw invalidArgument(
      `Agent "${agent.name}" cannot use ctx.publish(), because ${decider} its output. Return the output instead.`,
    );
  }
  const index = agent.outputs.findIndex((output) => output.type === type);
  if (index >= 0) return index;
  throw invalidArgument(
    `Agent "${agent.name}" does not publish ${name}. Add .publishes(${name}), with fanOut for more than one.`,
  );
}
