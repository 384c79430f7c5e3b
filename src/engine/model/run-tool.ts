import { z } from "zod";
import { toError, type ValidationIssue } from "../../board/errors.js";
import { issuesOf } from "../../board/parse.js";
import { isPlain } from "../../util/copy.js";
import { streamCall } from "../call-chunk.js";
import type { Tool } from "../engine.js";
import { formatIssue } from "../errors.js";
import type { Media } from "../media.js";
import { unquote } from "../schema/decode.js";
import { type Reading, readRoot } from "../schema/root.js";
import type { ToolCall } from "../wire/protocol.js";
import type { Session } from "./call.js";
import { extractJson } from "./extract.js";
import type { Plan, PlannedTool } from "./plan.js";
import { asJson, render, renderResult } from "./render.js";
import type { RoundCall } from "./round.js";
import { describeToolCall } from "./spans.js";
import { FAILURE_PREFIX, shownText, type ToolOutcome, toOutcome } from "./tool-outcome.js";

const EARLY_ANSWER = "answer once, by itself, after you have read the results of your other calls.";

/** What models write for a call without arguments. */
const NO_ARGUMENTS = /^\s*(null|undefined|None|\[\]|""|"null")?\s*$/;

/** Reads all of a call that depends on `plan`. The call may be run much later, under another. */
export function readCall(plan: Plan, call: ToolCall): RoundCall {
  if (call.name === plan.answerTool) return { ...call, problem: EARLY_ANSWER };
  const planned = plan.tools.get(call.name);
  if (!planned) {
    const known = [...plan.tools.keys(), plan.answerTool ?? []].flat().join(", ") || "none";
    return { ...call, problem: `there is no tool "${call.name}". The tools: ${known}.` };
  }
  const { name } = planned.tool;
  const namesakes = [...plan.tools.values()].filter((each) => each.tool.name === name);
  const tool = { name, index: namesakes.indexOf(planned) };
  try {
    const read = readArguments(planned, call.arguments);
    return read.issues
      ? { ...call, tool, problem: invalid(read.issues) }
      : { ...call, tool, input: read.value };
  } catch (error) {
    return { ...call, tool, problem: toError(error).message };
  }
}

/** Runs one call. Whatever goes wrong becomes a result for the model, unless the run was aborted. */
export async function runTool(session: Session, call: RoundCall): Promise<ToolOutcome> {
  const { request, model } = session;
  const { maxToolResultBytes } = model.settings;
  const name = call.tool?.name ?? call.name;
  const tool = call.tool && request.tools.filter((each) => each.name === name)[call.tool.index];
  const outcome = tool
    ? await runKnownTool(session, tool, call)
    : toOutcome(FAILURE_PREFIX + (call.problem ?? `there is no longer a tool "${name}".`), true);
  request.loopSteps?.note?.({
    type: "tool_result",
    agent: request.agent.name,
    id: call.id,
    tool: name,
    text: model.connection.redactor.text(shownText(outcome, maxToolResultBytes)),
    failed: outcome.failed,
  });
  return outcome;
}

async function runKnownTool(
  { request, model }: Session,
  tool: Tool,
  call: RoundCall,
): Promise<ToolOutcome> {
  const { id } = call;
  const { signal, candidate } = request;
  const { maxToolResultBytes } = model.settings;
  const attached: Media[] = [];
  let preface = "";
  const onInputEdited = (input: unknown) => {
    preface = `A person changed the arguments to ${render(input, [])}. The result:\n`;
  };
  const { redactor } = model.connection;
  const input = redactor.data(asJson(call.input ?? {}));
  const sendCall = streamCall(request, tool, { id, input });
  let outcome: ToolOutcome;
  let output: unknown;
  try {
    const options = { attributes: describeToolCall(tool.name, id) };
    const { text, isJson } = await request.trace(
      `execute_tool ${tool.name}`,
      options,
      async (span) => {
        span?.capture("gen_ai.tool.call.arguments", call.arguments);
        const input = await parseInput(tool, call);
        signal.throwIfAborted();
        const context = {
          agent: request.agent.name,
          signal,
          onInputEdited,
          chunkId: id,
          onApprovalDecided: sendCall,
        };
        const execute = async () => tool.execute(input, context);
        // The span records what is thrown here.
        const result = await execute().catch((error: unknown) => {
          throw redactor.cause(error);
        });
        const text = renderResult(result, attached);
        span?.capture("gen_ai.tool.call.result", text);
        return { text, isJson: typeof result !== "string" };
      },
    );
    output = redactor.data(isJson ? JSON.parse(text) : text);
    outcome = toOutcome(preface + (text || '""'), false, maxToolResultBytes);
    if (isJson && !preface) outcome = { ...outcome, isJson };
    if (attached.length > 0) outcome = { ...outcome, attached };
  } catch (error) {
    signal.throwIfAborted();
    const message = redactor.text(toError(error).message);
    output = message;
    request.log.debug(`The tool ${tool.name} failed: ${message}`);
    outcome = toOutcome(preface + FAILURE_PREFIX + message, true, maxToolResultBytes);
  }
  sendCall();
  const { failed } = outcome;
  request.stream({ type: "tool_result", id, tool: tool.name, candidate, failed, output }, "model");
  return outcome;
}

function readArguments({ root, wire, restore }: PlannedTool, text: string): Reading {
  // Where the one argument is wrapped, `null` or `[]` may be that argument.
  const json = extractJson(!root?.wrapped && NO_ARGUMENTS.test(text ?? "") ? "{}" : text || "{}");
  if (json.issues) return json;
  const written = restore(json.value);
  if (root) return readRoot(root, written, wire.strict);
  const value = unquote(written);
  return isPlain(value) ? { value } : { issues: [{ path: "", message: "expected an object" }] };
}

async function parseInput({ input: schema }: Tool, call: RoundCall): Promise<unknown> {
  if (call.problem !== undefined) throw new Error(call.problem);
  if (!("_zod" in schema)) return call.input;
  const parsed = await z.safeParseAsync(schema, call.input);
  if (parsed.success) return parsed.data;
  throw new Error(invalid(issuesOf(parsed.error)));
}

function invalid(issues: readonly ValidationIssue[]): string {
  return `invalid arguments: ${issues.slice(0, 20).map(formatIssue).join("; ")}`;
}
