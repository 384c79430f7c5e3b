import type { Artifact } from "../../board/artifact.js";
import type { ToolRound } from "../../board/turn.js";
import { isPlain } from "../../util/copy.js";
import type { OutputSpec } from "../engine.js";
import type { Session } from "./call.js";
import type { Plan } from "./plan.js";
import { earlierPrompt } from "./prompt.js";
import { asJson, render, renderResult } from "./render.js";
import { type FinishedRound, plannedTool, portableId } from "./round.js";
import { FAILURE_PREFIX, shownText, type ToolOutcome } from "./tool-outcome.js";
import { userItem } from "./user-item.js";
import { wireName } from "./wire-name.js";

/** What history keeps of a recorded round: no reasoning, signatures or attachments, so any model can take it. */
export function toToolRound({ model }: Session, round: FinishedRound): ToolRound {
  const { redactor } = model.connection;
  return {
    text: redactor.text(round.text),
    calls: round.calls.map((call, index) => {
      const outcome = round.outcomes[index] as ToolOutcome;
      const { failed, isJson } = outcome;
      const text = shownText(outcome, model.settings.maxToolResultBytes);
      const isWhole = text === outcome.text;
      const start = failed && text.startsWith(FAILURE_PREFIX) ? FAILURE_PREFIX.length : 0;
      return {
        id: call.id,
        tool: call.tool?.name ?? call.name,
        input: redactor.data(asJson(call.input ?? {})),
        output: redactor.data(isJson && isWhole ? JSON.parse(text) : text.slice(start)),
        failed,
      };
    }),
  };
}

/** The earlier turns, as the items that a conversation begins with. */
export function historyItems({ request, model }: Session, plan: Plan): unknown[] {
  let number = 0;
  return (request.history ?? []).flatMap(({ inputs, rounds, outputs }) => [
    userItem(model, plan, earlierPrompt(inputs)),
    // Providers refuse calls in a request that has no tools.
    ...(plan.tools.size > 0 ? rounds.flatMap((round) => roundItems(plan, round, number++)) : []),
    plan.protocol.assistantItem(answerText(request.agent.outputs, plan, outputs)),
  ]);
}

function roundItems(plan: Plan, { text, calls }: ToolRound, number: number): unknown[] {
  const written = calls.map(({ tool, input }, index) => {
    const planned = plannedTool(plan, { name: tool, index: 0 });
    const key = planned?.root?.wrapped?.[0]?.name ?? (isPlain(input) ? undefined : "value");
    return {
      id: portableId("h", number, index),
      name: planned?.wire.name ?? wireName(tool || "unknown"),
      arguments: render(key === undefined ? input : { [key]: input }, []),
    };
  });
  const results = calls.map(({ output, failed }, index) => ({
    id: written[index]?.id as string,
    text: (failed ? FAILURE_PREFIX : "") + (renderResult(output, []) || '""'),
    failed,
  }));
  return [...plan.protocol.callItems(text, written), ...plan.protocol.resultItems(results)];
}

/** What a turn published, in the form in which the model is to answer. */
function answerText(
  declared: readonly OutputSpec[],
  { mode, answer }: Plan,
  outputs: readonly Artifact[],
): string {
  const values = declared.map(({ type, fanOut }) => {
    const payloads = outputs.filter((each) => each.type === type.name).map((each) => each.payload);
    return fanOut ? payloads : payloads[0];
  });
  const [first] = values;
  if (outputs.length === 0 || (mode === "text" && !String(first ?? "").trim())) return "(no reply)";
  if (mode === "text") return renderResult(first, []);
  const entries = answer.wrapped?.map(({ name }, index) => [name, values[index]]);
  return render(entries ? Object.fromEntries(entries) : first, []);
}
