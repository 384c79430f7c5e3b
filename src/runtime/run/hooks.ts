import type { AGENT_HOOKS, AgentComponent } from "../../agent/component.js";
import type { AgentContext } from "../../agent/context.js";
import { type Artifact, type StoredArtifact, toArtifact } from "../../board/artifact.js";
import { invalidArgument } from "../../board/check.js";
import { show } from "../../board/errors.js";
import { copy, isPlain } from "../../util/copy.js";
import { tracedHook } from "../observe/traced-hook.js";
import type { Attempt } from "./attempt.js";
import { flattenInput } from "./input.js";
import { joinOutput, type Payloads, parseOutput } from "./output.js";

type Hook = (typeof AGENT_HOOKS)[number];

export async function preConsume(attempt: Attempt, ctx: AgentContext): Promise<void> {
  for (const component of having(attempt, "onPreConsume")) {
    const before = ctx.inputs;
    const after =
      (await callHook(attempt, component, "onPreConsume", () =>
        component.onPreConsume?.(before, ctx),
      )) ?? before;
    if (
      !Array.isArray(after) ||
      after.length !== before.length ||
      after.some((each, at) => each?.id !== before[at]?.id)
    ) {
      throw invalidArgument(
        `onPreConsume must return nothing, or the same artifacts in the same order, not ${show(after)}.`,
      );
    }
    attempt.inputs = after;
  }
}

/** Returns the output, if a component gave one. A replaced input becomes the attempt's. */
export async function preEvaluate(
  attempt: Attempt,
  input: () => unknown,
  ctx: AgentContext,
): Promise<Payloads | undefined> {
  for (const component of having(attempt, "onPreEvaluate")) {
    const result = await callHook(attempt, component, "onPreEvaluate", () =>
      component.onPreEvaluate?.(input(), ctx),
    );
    if (result === undefined) continue;
    if (!(isPlain(result) && "input" in result)) {
      // A person's answer is not replaced by a cached one.
      if (attempt.agent.human) continue;
      return replacement(attempt, result, "onPreEvaluate");
    }
    const payloads = flattenInput(attempt, result.input);
    attempt.inputs = ctx.inputs.map((artifact: Artifact, at) => ({
      ...artifact,
      payload: copy(payloads[at]),
    }));
  }
  return undefined;
}

export async function postEvaluate(
  attempt: Attempt,
  output: Payloads,
  ctx: AgentContext,
): Promise<Payloads> {
  let payloads = output;
  for (const component of having(attempt, "onPostEvaluate")) {
    const result = await callHook(attempt, component, "onPostEvaluate", () =>
      component.onPostEvaluate?.(joinOutput(attempt.agent, payloads), ctx),
    );
    if (result !== undefined) payloads = await replacement(attempt, result, "onPostEvaluate");
  }
  return payloads;
}

export function postPublish(
  attempt: Attempt,
  artifacts: readonly StoredArtifact[],
  ctx: AgentContext,
): Promise<void> {
  return notify(attempt, "onPostPublish", (component) =>
    component.onPostPublish?.(
      artifacts.map((each) => toArtifact(each)),
      ctx,
    ),
  );
}

export function reportError(attempt: Attempt, error: Error, ctx: AgentContext): Promise<void> {
  return notify(attempt, "onError", (component) => component.onError?.(error, ctx));
}

function replacement(
  { agent }: Attempt,
  result: unknown,
  hook: Hook,
): Payloads | Promise<Payloads> {
  if (isPlain(result) && "output" in result) return parseOutput(agent, result.output, true);
  throw invalidArgument(
    `${hook} must return nothing, ${hook === "onPreEvaluate" ? "{ input } " : ""}or { output }, not ${show(result)}.`,
  );
}

async function notify(
  attempt: Attempt,
  hook: Hook,
  use: (component: AgentComponent) => unknown,
): Promise<void> {
  for (const component of attempt.agent.components.filter((each) => each[hook])) {
    try {
      await callHook(attempt, component, hook, () => use(component));
    } catch (thrown) {
      attempt.runtime.events.logError(`${hook} of agent "${attempt.agent.name}" threw`, thrown);
    }
  }
}

/** Stops as soon as the attempt is aborted, so that no hook sees a late output. */
function* having(attempt: Attempt, hook: Hook): Generator<AgentComponent> {
  for (const component of attempt.agent.components) {
    attempt.throwIfAborted();
    if (component[hook]) yield component;
  }
}

export function callHook<T>(
  { runtime, span, agent }: Attempt,
  component: AgentComponent,
  hook: Hook,
  work: () => T | Promise<T>,
): T | Promise<T> {
  return tracedHook(runtime, component, hook, { span, agent: agent.name }, work);
}
