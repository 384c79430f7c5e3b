import { z } from "zod";
import { toError } from "../../board/errors.js";
import { issuesOf } from "../../board/parse.js";
import { isPlain } from "../../util/copy.js";
import type { Tool } from "../engine.js";
import { formatIssue } from "../errors.js";
import type { Media } from "../media.js";
import { unquote } from "../schema/decode.js";
import { type Reading, readRoot } from "../schema/root.js";
import type { ToolCall, ToolResult } from "../wire/protocol.js";
import type { Session } from "./call.js";
import { extractJson } from "./extract.js";
import type { Plan, PlannedTool } from "./plan.js";
import { render } from "./render.js";
import { describeToolCall } from "./spans.js";

/** Runs one call. Whatever goes wrong becomes a result for the model, unless the run was aborted. */
export async function runTool(
  { request, model }: Session,
  plan: Plan,
  call: ToolCall,
  attached: Media[],
): Promise<ToolResult> {
  const { id } = call;
  const { signal, candidate } = request;
  const planned = plan.tools.get(call.name);
  if (!planned) {
    const known = [...plan.tools.keys(), plan.answerTool ?? []].flat().join(", ") || "none";
    return {
      id,
      failed: true,
      text: `Error: there is no tool "${call.name}". The tools: ${known}.`,
    };
  }
  const { name, input: schema } = planned.tool;
  const tool = request.tools.find((each) => each.name === name && each.input === schema) as Tool;
  request.stream({ type: "tool_call", id, tool: tool.name, candidate });
  let result: ToolResult;
  try {
    const options = { attributes: describeToolCall(tool.name, id) };
    const text = await request.trace(`execute_tool ${tool.name}`, options, async (span) => {
      span?.capture("gen_ai.tool.call.arguments", call.arguments);
      const input = await readArguments(planned, call.arguments);
      if (input.issues) {
        throw new Error(
          `invalid arguments: ${input.issues.slice(0, 20).map(formatIssue).join("; ")}`,
        );
      }
      signal.throwIfAborted();
      const execute = async () => tool.execute(input.value, { agent: request.agent.name, signal });
      // The span records what is thrown here.
      const output = await execute().catch((error: unknown) => {
        throw model.connection.redactor.cause(error);
      });
      const text = typeof output === "string" ? output : render(output, attached);
      span?.capture("gen_ai.tool.call.result", text);
      return text;
    });
    result = { id, failed: false, text: text || '""' };
  } catch (error) {
    signal.throwIfAborted();
    const message = model.connection.redactor.text(toError(error).message);
    request.log.debug(`The tool ${tool.name} failed: ${message}`);
    result = { id, failed: true, text: `Error: ${message}` };
  }
  request.stream({ type: "tool_result", id, tool: tool.name, failed: result.failed, candidate });
  return result;
}

/** What models write for a call without arguments. */
const NO_ARGUMENTS = /^\s*(null|undefined|None|\[\]|""|"null")?\s*$/;

async function readArguments(
  { tool, root, wire, restore }: PlannedTool,
  text: string,
): Promise<Reading> {
  // Where the one argument is wrapped, `null` or `[]` may be that argument.
  const json = extractJson(!root?.wrapped && NO_ARGUMENTS.test(text ?? "") ? "{}" : text || "{}");
  if (json.issues) return json;
  const written = restore(json.value);
  if (!root) {
    const value = unquote(written);
    return isPlain(value) ? { value } : { issues: [{ path: "", message: "expected an object" }] };
  }
  const decoded = readRoot(root, written, wire.strict);
  if (decoded.issues) return decoded;
  const parsed = await z.safeParseAsync(tool.input as z.core.$ZodType, decoded.value);
  return parsed.success ? { value: parsed.data } : { issues: issuesOf(parsed.error) };
}
