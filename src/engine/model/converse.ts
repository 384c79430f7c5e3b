import { FlockError, type ValidationIssue } from "../../board/errors.js";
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
import { userItem } from "./user-item.js";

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
  let steps = 0;
  let invalidAnswers = 0;
  /** Since the last round of tools, so that a long loop is not ended by slips far apart. */
  let rejections = 0;
  for (let reply = first; ; reply = await callModel(session, plan, items)) {
    const answerCall = reply.calls.find((call) => call.name === plan.answerTool);
    const text = answerCall?.arguments ?? reply.text;
    checkFinished(reply, model, text);
    items.push(...reply.items);

    if (reply.stop === "paused" || reply.calls.length > (answerCall ? 1 : 0)) {
      if (++steps > model.settings.maxSteps) throw tooManySteps(session);
      rejections = 0;
      chunks.discard("interim");
      if (reply.calls.length > 0) items.push(...(await runTools(session, plan, reply.calls)));
      continue;
    }

    let issues: readonly ValidationIssue[];
    if (reply.rejection) {
      issues = [{ path: "", message: reply.rejection.problem }];
      rejections++;
    } else {
      chunks.whole(text);
      const answer = await readAnswer(request, plan, text);
      if (!answer.issues) return answer.value;
      issues = answer.issues;
      invalidAnswers++;
    }
    const failures = invalidAnswers + rejections;
    if (failures > model.settings.maxRepairs) {
      const shown = model.connection.redactor.text(text);
      throw new ModelInvalidReplyError(model.id, shown, issues, failures);
    }
    chunks.discard("repair");
    request.log.debug(`${model.id} is asked to repair its answer.`, { issues });
    const complaint = describeIssues(plan, reply, issues);
    if (!answerCall) items.push(userItem(model, plan, [complaint]));
    else
      items.push(
        ...plan.protocol.resultItems([{ id: answerCall.id, text: complaint, failed: true }]),
      );
  }
}

function describeIssues(plan: Plan, reply: Reply, issues: readonly ValidationIssue[]): string {
  const problems = issues
    .slice(0, ISSUES_SENT)
    .map((issue) => `- ${formatIssue(issue)}`)
    .join("\n");
  if (reply.rejection) {
    return `That reply was rejected, and no tool was run:\n${problems}\nWrite the tool call or the answer again, corrected, as JSON that fits its schema.`;
  }
  const again = plan.answerTool ? `Call "${plan.answerTool}"` : "Reply";
  return `That answer is not valid:\n${problems}\n${again} with the whole answer, corrected, as JSON that fits the schema.`;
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
  if (attached.length === 0) return items;
  // Not every protocol takes media inside a tool's result.
  if (session.model.service.provider.repliesAfterTools)
    items.push(plan.protocol.assistantItem("I will look at the attachments."));
  return [...items, userItem(session.model, plan, withLabels(attached))];
}

function tooManySteps({ request, model }: Session): FlockError {
  return new FlockError(
    "tool_step_limit",
    `Agent "${request.agent.name}" was still calling tools after ${model.settings.maxSteps} rounds. Raise the model setting maxSteps if the task needs more.`,
    { retryable: false },
  );
}
