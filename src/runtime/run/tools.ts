import type { RunContext } from "../../agent/context.js";
import { adopt } from "../../board/adopt.js";
import { FlockError } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import { admit } from "../../board/parse.js";
import type { Approval, ModelChunk, Tool, ToolCallContext } from "../../engine/engine.js";
import type { Question } from "../../store/journal.js";
import { copy } from "../../util/copy.js";
import type { Events } from "../events/events.js";
import { digestOf } from "../steps/digest.js";
import type { Effects } from "../steps/effects.js";
import type { StepScope } from "../steps/step-scope.js";
import type { StepRecord } from "../steps/steps.js";
import type { Attempt } from "./attempt.js";
import type { ContextSteps } from "./context-steps.js";

type ApprovalChunk = Extract<ModelChunk, { type: "approval" }>;

/** One call of an engine. */
export interface Evaluation {
  readonly attempt: Attempt;
  readonly ctx: RunContext;
  readonly effects: Effects;
}

export interface ToolParts {
  readonly contextSteps: ContextSteps;
  readonly events: Events;
  readonly limits: Limits;
}

/**
 * Ties tools to one evaluation, so that each call gets the run's context and passes its approval,
 * whatever engine makes it.
 *
 * The model loop records its calls itself. Those of another engine are recorded here if the run
 * `mayPark`, since they would be repeated at each answer. Otherwise the engine gets what `execute`
 * returns, and so needs no `await` for a tool that is not async.
 */
export function bindTools(
  parts: ToolParts,
  evaluation: Evaluation,
  tools: readonly Tool[],
  mayPark: boolean,
): Tool[] {
  const { contextSteps } = parts;
  const { attempt, effects } = evaluation;
  const counts = new Map<string, number>();

  const callDirectly = (tool: Tool, input: unknown, given: object) => {
    const digest = digestOf([
      contextSteps.scopeOf(attempt, effects).path,
      tool.name,
      digestOf(input),
    ]);
    const count = (counts.get(digest) ?? 0) + 1;
    counts.set(digest, count);
    return tool.execute(input, contextOf(parts, evaluation, given, `${digest}:${count}`));
  };

  const callAsStep = (tool: Tool, input: unknown, given: object) => {
    const isInLoop = contextSteps.scopeOf(attempt, effects).kind === "loop";
    return contextSteps.run(attempt, effects, {
      kind: "tool",
      name: tool.name,
      // The loop's step stands for one call, whose parsed input may differ in a default such as the time.
      digest: isInLoop ? undefined : digestOf(input),
      async work(scope) {
        const context = contextOf(parts, evaluation, given, digestOf(scope.path));
        const approved = await approve(parts, evaluation, scope, tool, input, context);
        return tool.execute(approved, context);
      },
      toRecord: (output) => (isInLoop ? undefined : recordOf(output)),
    });
  };

  return tools.map((tool) => ({
    ...tool,
    name: tool.name,
    description: tool.description,
    input: tool.input,
    execute: (input, given) => (mayPark ? callAsStep : callDirectly)(tool, input, given),
  }));
}

/** `call` comes from the call's place in the run, and not from the model's id for it, so a repeat has the same. */
function contextOf(
  { contextSteps }: ToolParts,
  { attempt, ctx, effects }: Evaluation,
  given: object,
  call: string,
): ToolCallContext {
  return {
    agent: ctx.agent,
    signal: ctx.signal,
    ...given,
    runId: ctx.runId,
    correlationId: ctx.correlationId,
    callId: `${ctx.runId}:${call}`,
    memory: ctx.memory,
    log: ctx.log,
    locals: ctx.locals,
    step: contextSteps.stepFunction(attempt, effects, call),
    get origin() {
      return ctx.origin;
    },
  };
}

/** Gives the input to execute, or throws a person's refusal. */
async function approve(
  { contextSteps, events, limits }: ToolParts,
  { attempt, ctx, effects }: Evaluation,
  scope: StepScope,
  { name, needsApproval }: Tool,
  input: unknown,
  context: ToolCallContext,
): Promise<unknown> {
  const steps = contextSteps.stepsOf(attempt);
  // Once a person has been asked, their answer decides, whatever the function would say now.
  const isNeeded =
    steps.hasAsked(scope) ||
    (typeof needsApproval === "function" ? await needsApproval(input, context) : needsApproval);
  context.onApprovalDecided?.(Boolean(isNeeded));
  if (!isNeeded) return input;
  const subject = `The input of tool "${name}" cannot be kept for approval`;
  const announce = (status: ApprovalChunk["status"], requestId: string, shown: unknown) => {
    if (!events.hasListeners || attempt.ended) return;
    const call = { id: context.chunkId ?? context.callId, tool: name, input: copy(shown) };
    const candidate = effects.candidate ?? 0;
    const chunk: ApprovalChunk = { type: "approval", ...call, status, requestId, candidate };
    events.emitProgress("run:chunk", attempt, { source: "model", chunk });
  };
  const ask = (): Question => ({
    kind: "approval",
    agent: ctx.agent,
    tool: { name, input: admit(input, { code: "invalid_payload", subject, limits }) },
    ...(attempt.caller && { inputs: [...ctx.inputs] }),
  });
  const { id, question, answer } = await steps.ask(scope, ask, {
    onOpen: (request) => announce("requested", request.id, request.question.tool?.input),
  });
  const approval = answer as Approval;
  if (!approval.approved) {
    announce("refused", id, question.tool?.input);
    const reason = approval.reason ? `: ${approval.reason}` : ".";
    const message = `A person refused this call of "${name}"${reason}`;
    throw new FlockError("approval_refused", message, { retryable: false });
  }
  const approved = approval.input === undefined ? question.tool?.input : approval.input;
  announce("approved", id, approved);
  if (approval.input !== undefined) context.onInputEdited?.(approved);
  return approved;
}

/** A tool may return anything. What the board cannot hold is recorded as its JSON, or else not at all. */
function recordOf(output: unknown): StepRecord | undefined {
  for (const convert of [adopt, (value: unknown) => JSON.parse(JSON.stringify(value))]) {
    try {
      return { value: convert(output) };
    } catch {
      // The next way may serve.
    }
  }
  return undefined;
}
