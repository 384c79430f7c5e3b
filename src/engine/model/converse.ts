import { FlockError } from "../../board/errors.js";
import type { ValidatedOutput } from "../engine.js";
import {
  formatIssue,
  ModelFilteredError,
  ModelInvalidReplyError,
  ModelRefusalError,
  ModelTruncatedError,
} from "../errors.js";
import type { Media } from "../media.js";
import type { Reply, ToolCall } from "../wire/protocol.js";
import { readAnswer } from "./answer.js";
import { callModel, type Model, type Session } from "./call.js";
import type { Plan } from "./plan.js";
import { withLabels } from "./render.js";
import { runTool } from "./run-tool.js";

const ISSUES_SENT = 20;

/**
 * The model loop, from the first reply on: runs tools and asks for repairs until there is a valid
 * answer. It only ever appends to `items`, since providers sign reasoning over all that precedes it.
 */
export async function converse(
  session: Session,
  plan: Plan,
  items: unknown[],
  first: Reply,
): Promise<ValidatedOutput> {
  const { request, model, chunks } = session;
  const { protocol } = plan;
  let steps = 0;
  let replies = 0;
  for (let reply = first; ; reply = await callModel(session, plan, items)) {
    const answerCall = reply.calls.find((call) => call.name === plan.answerTool);
    const text = answerCall?.arguments ?? reply.text;
    checkFinished(reply, model, text);
    items.push(...reply.items);

    if (reply.stop === "paused" || reply.calls.length > (answerCall ? 1 : 0)) {
      if (++steps > model.settings.maxSteps) throw tooManySteps(session);
      chunks.discard("interim");
      if (reply.calls.length > 0) items.push(...(await runTools(session, plan, reply.calls)));
      continue;
    }

    chunks.whole(text);
    const answer = await readAnswer(request, plan, text);
    if (!answer.issues) return answer.value;
    if (++replies > model.settings.maxRepairs) {
      const shown = model.connection.redactor.text(text);
      throw new ModelInvalidReplyError(model.id, shown, answer.issues, replies);
    }
    chunks.discard("repair");
    const problems = answer.issues.slice(0, ISSUES_SENT).map((issue) => `- ${formatIssue(issue)}`);
    const again = plan.answerTool ? `Call "${plan.answerTool}"` : "Reply";
    const complaint = `That answer is not valid:\n${problems.join("\n")}\n${again} with the whole answer, corrected, as JSON that fits the schema.`;
    request.log.debug(`${model.id} is asked to repair its answer.`, { issues: answer.issues });
    if (!answerCall) items.push(protocol.userItem([complaint]));
    else
      items.push(...protocol.resultItems([{ id: answerCall.id, text: complaint, failed: true }]));
  }
}

/** The stop reason comes first: text that was cut off or refused is not to be parsed. */
function checkFinished(reply: Reply, { id: model, connection }: Model, answer: string): void {
  if (reply.stop === "end" || reply.stop === "paused") return;
  const text = connection.redactor.text(answer || (reply.calls.at(-1)?.arguments ?? ""));
  if (reply.stop === "refused") throw new ModelRefusalError(model, text);
  if (reply.stop === "filtered") throw new ModelFilteredError(model, text);
  throw new ModelTruncatedError(model, text, reply.reason);
}

async function runTools(
  session: Session,
  plan: Plan,
  calls: readonly ToolCall[],
): Promise<unknown[]> {
  const attached: Media[] = [];
  const early =
    "Error: answer once, by itself, after you have read the results of your other calls.";
  const results = await Promise.all(
    calls.map((call) =>
      call.name === plan.answerTool
        ? { id: call.id, text: early, failed: true }
        : runTool(session, plan, call, attached),
    ),
  );
  const items = plan.protocol.resultItems(results);
  // Not every protocol takes media inside a tool's result.
  return attached.length > 0 ? [...items, plan.protocol.userItem(withLabels(attached))] : items;
}

function tooManySteps({ request, model }: Session): FlockError {
  return new FlockError(
    "tool_step_limit",
    `Agent "${request.agent.name}" was still calling tools after ${model.settings.maxSteps} rounds. Raise the model setting maxSteps if the task needs more.`,
    { retryable: false },
  );
}
