import { FlockError, type ValidationIssue } from "../../board/errors.js";
import type { ValidatedOutput } from "../engine.js";
import {
  formatIssue,
  ModelFilteredError,
  ModelInvalidReplyError,
  ModelRefusalError,
  ModelTruncatedError,
} from "../errors.js";
import { loopStepsOf } from "../loop-steps.js";
import type { Reply } from "../wire/protocol.js";
import { readAnswer } from "./answer.js";
import type { Model, Session } from "./call.js";
import { Conversation, type FindRoute } from "./conversation.js";
import type { Plan } from "./plan.js";
import type { Round } from "./round.js";
import { runTool } from "./run-tool.js";
import { withoutThoughts } from "./thoughts.js";

const ISSUES_SENT = 20;

/** What one evaluation keeps from round to round. */
interface Loop {
  readonly session: Session;
  readonly conversation: Conversation;
  invalidAnswers: number;
  answer: ValidatedOutput | undefined;
}

/**
 * The model loop: runs tool rounds until there is a valid answer. Each reply that calls tools and
 * each result is a step, so a later attempt, or the next engine of a `fallback`, goes through the
 * finished rounds without a call.
 */
export function converse(session: Session, findRoute: FindRoute): Promise<ValidatedOutput> {
  const steps = loopStepsOf(session.request);
  const conversation = new Conversation(session, findRoute);
  const loop: Loop = { session, conversation, invalidAnswers: 0, answer: undefined };
  return steps.scope("model", async () => {
    for (let number = 0; ; number++) {
      const round = await steps.record(`round ${number}`, () => nextRound(loop));
      if (!round) {
        conversation.keepRounds();
        return loop.answer as ValidatedOutput;
      }
      const outcomes = await Promise.all(
        round.calls.map((call, index) =>
          steps.record(`round ${number} call ${index}`, () => runTool(session, call)),
        ),
      );
      conversation.addRound({ ...round, outcomes });
    }
  });
}

/** Asks, and asks for repairs, until the model calls tools. If it answers instead, this sets `loop.answer`. */
async function nextRound(loop: Loop): Promise<Round | undefined> {
  const { session, conversation } = loop;
  const { request, model, chunks } = session;
  /** Since the last round of tools, so that a long loop is not ended by slips far apart. */
  let rejections = 0;
  for (;;) {
    const reply = await conversation.nextReply();
    const { plan } = conversation;
    const answerCall = reply.calls.find((call) => call.name === plan.answerTool);
    const written = answerCall?.arguments ?? reply.text;
    const text = plan.mode === "text" ? withoutThoughts(written) : written;
    checkFinished(reply, model, text);

    if (reply.stop === "paused" || reply.calls.length > (answerCall ? 1 : 0)) {
      if (conversation.ownRounds >= model.settings.maxSteps) throw tooManySteps(session);
      chunks.discard("interim");
      return conversation.toRound(reply);
    }

    let issues: readonly ValidationIssue[];
    if (reply.rejection) {
      issues = [{ path: "", message: reply.rejection.problem }];
      rejections++;
    } else {
      chunks.whole(text);
      const answer = await readAnswer(request, plan, text);
      if (!answer.issues) {
        loop.answer = answer.value;
        return undefined;
      }
      issues = answer.issues;
      loop.invalidAnswers++;
    }
    const failures = loop.invalidAnswers + rejections;
    if (failures > model.settings.maxRepairs) {
      const shown = model.connection.redactor.text(text);
      throw new ModelInvalidReplyError(model.id, shown, issues, failures);
    }
    chunks.discard("repair");
    request.log.debug(`${model.id} is asked to repair its answer.`, { issues });
    conversation.complain(describeIssues(plan, reply, issues), answerCall?.id);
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
  if (plan.mode === "text")
    return `That answer is not valid:\n${problems}\nReply with the whole answer, corrected.`;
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

function tooManySteps({ request, model }: Session): FlockError {
  const advice = model.settings.answerAtLimit ? "" : ", or set answerAtLimit";
  return new FlockError(
    "tool_step_limit",
    `Agent "${request.agent.name}" was still calling tools after ${model.settings.maxSteps} rounds. Raise the model setting maxSteps if the task needs more${advice}.`,
    { retryable: false },
  );
}
