import { z } from "zod";
import { checkName, invalidArgument, suggest } from "../board/check.js";
import { FlockError, show, toError } from "../board/errors.js";
import { issuesOf } from "../board/parse.js";
import type { ToolRound } from "../board/turn.js";
import { streamCall } from "../engine/call-chunk.js";
import type { Engine, EngineRequest, Tool } from "../engine/engine.js";
import { formatIssue } from "../engine/errors.js";
import { loopStepsOf } from "../engine/loop-steps.js";
import { asJson, render, renderResult } from "../engine/model/render.js";
import { copy, isPlain } from "../util/copy.js";
import type { ScriptValue } from "./script-value.js";

type FinishedCall = ToolRound["calls"][number];

const MODEL = "scripted";

class ScriptedCall {
  constructor(
    readonly tool: string,
    readonly input: unknown,
  ) {}
}

/** What a {@link scriptedModel} was told of one of its calls. */
export interface ScriptedToolResult {
  readonly tool: string;
  /** The result as a model reads it, or the message of the error or refusal. */
  readonly text: string;
  readonly failed: boolean;
}

/** One reply: a {@link callTool}, a list of them, the answer, an `Error`, or a function that gives one of these. */
export type ScriptedReply =
  ((results: readonly ScriptedToolResult[], request: EngineRequest) => unknown) | ScriptValue;

/** An engine that acts as a model with tools would. */
export interface ScriptedModel extends Engine {
  /** The results of the calls that it has made, as they came. A resumed run does not add them again. */
  readonly results: readonly ScriptedToolResult[];
}

/** A reply in which a {@link scriptedModel} calls a tool. */
export function callTool(tool: string | { readonly name: string }, input: unknown = {}): object {
  const name = typeof tool === "string" ? tool : tool?.name;
  return new ScriptedCall(checkName(name, "The tool of callTool()"), input);
}

/**
 * A model that follows a script of replies from the top in each run. Its calls go through the tools'
 * schemas and approvals, and are recorded like a real model's. An `Error` is thrown once, and then
 * passed over. Give it one script for all agents, or one for each agent by name. A resumed run goes
 * on where it was. The calls in one list run side by side.
 *
 * A conversation's reply is streamed word by word.
 *
 * @example
 * const engine = scriptedModel([callTool("refund", { cents: 500 }), { text: "Refunded." }]);
 */
export function scriptedModel(
  script: readonly ScriptedReply[] | Readonly<Record<string, readonly ScriptedReply[]>>,
): ScriptedModel {
  if (!Array.isArray(script) && !(isPlain(script) && Object.values(script).every(Array.isArray))) {
    throw invalidArgument(
      `scriptedModel() takes an array of replies, or such an array for each agent by name, not ${show(script)}.`,
    );
  }
  const byAgent = new Map<string, readonly ScriptedReply[]>(Object.entries(script));
  const thrown = new Set<string>();
  const all: ScriptedToolResult[] = [];

  async function follow(request: EngineRequest): Promise<unknown> {
    const { name } = request.agent;
    const steps = loopStepsOf(request);
    const replies: readonly ScriptedReply[] = Array.isArray(script)
      ? script
      : (byAgent.get(name) ?? []);
    const results: ScriptedToolResult[] = [];
    const rounds: ToolRound[] = [];
    for (const [number, reply] of replies.entries()) {
      if (reply instanceof Error) {
        if (thrown.has(`${number} ${name}`)) continue;
        thrown.add(`${number} ${name}`);
        throw reply;
      }
      let answer: unknown;
      const calls = await steps.record(`reply ${number}`, async () => {
        if (rounds.length === 0) notePrompt(request);
        answer = typeof reply === "function" ? await reply([...results], request) : reply;
        if (answer instanceof Error) throw answer;
        const made = callsIn(answer);
        noteReply(request, number, answer, made);
        return made;
      });
      if (!calls) {
        request.keepRounds?.(rounds);
        streamText(request, answer);
        return answer;
      }
      const round = calls.map(({ tool, input }, index) => {
        const known = toolOf(request, tool);
        return steps.record(`reply ${number} call ${index}`, async () => {
          const call = await runCall(request, known, input, callId(number, index));
          const result = resultOf(call);
          all.push(result);
          request.loopSteps?.note?.({ type: "tool_result", agent: name, id: call.id, ...result });
          return call;
        });
      });
      const finished = await Promise.all(round);
      rounds.push({ text: "", calls: finished });
      results.push(...finished.map(resultOf));
    }
    throw scriptError(
      `scriptedModel() has no answer for agent "${name}". End its script with one.`,
    );
  }

  return {
    results: all,
    evaluate: (request) => loopStepsOf(request).scope("script", () => follow(request)),
  };
}

function callsIn(reply: unknown): { tool: string; input: unknown }[] | undefined {
  const calls = [reply].flat();
  const areCalls = calls.length > 0 && calls.every((call) => call instanceof ScriptedCall);
  return areCalls ? calls.map(({ tool, input }) => ({ tool, input })) : undefined;
}

const callId = (number: number, index: number) => `call_${number}_${index}`;

/** A script reads no prompt, so the instructions and the input stand for one. */
function notePrompt({ agent, instructions, input, loopSteps }: EngineRequest): void {
  loopSteps?.note?.({
    type: "prompt",
    agent: agent.name,
    model: MODEL,
    ...(instructions !== undefined && { system: instructions }),
    text: renderResult(input, []),
  });
}

function noteReply(
  { agent, loopSteps }: EngineRequest,
  number: number,
  answer: unknown,
  calls: readonly ScriptedCall[] | undefined,
): void {
  loopSteps?.note?.({
    type: "reply",
    agent: agent.name,
    model: MODEL,
    text: calls ? "" : renderResult(answer, []),
    calls: (calls ?? []).map(({ tool, input }, index) => ({
      id: callId(number, index),
      tool,
      arguments: render(input, []),
    })),
  });
}

/** A real model would be told, but in a script a wrong name is a mistake in the test. */
function toolOf({ tools, agent }: EngineRequest, name: string): Tool {
  const tool = tools.find((each) => each.name === name);
  if (tool) return tool;
  const names = tools.map((each) => each.name);
  throw scriptError(`Agent "${agent.name}" has no tool "${name}". ${suggest(name, names)}`);
}

async function runCall(
  request: EngineRequest,
  known: Tool,
  input: unknown,
  id: string,
): Promise<FinishedCall> {
  const { agent, signal, candidate, stream } = request;
  const { name: tool, input: schema, execute } = known;
  let result: Pick<FinishedCall, "output" | "failed">;
  const sendCall = streamCall(request, known, { id, input: asJson(input) });
  try {
    const parsed = "_zod" in schema ? await z.safeParseAsync(schema, input) : undefined;
    if (parsed?.error)
      throw new Error(`invalid arguments: ${issuesOf(parsed.error).map(formatIssue).join("; ")}`);
    const context = { agent: agent.name, signal, chunkId: id, onApprovalDecided: sendCall };
    const output = await execute(parsed ? parsed.data : input, context);
    result = { output: asJson(output), failed: false };
  } catch (error) {
    signal.throwIfAborted();
    result = { output: toError(error).message, failed: true };
  }
  sendCall();
  stream({ type: "tool_result", id, tool, ...copy(result), candidate }, "model");
  return { id, tool, input: asJson(input), ...result };
}

function resultOf({ tool, output, failed }: FinishedCall): ScriptedToolResult {
  return { tool, text: renderResult(output, []), failed };
}

/** A conversation's reply comes word by word, as plain text. */
function streamText({ agent, stream, candidate }: EngineRequest, answer: unknown): void {
  if (!agent.isConversation || typeof answer !== "string") return;
  for (const text of answer.match(/\S+\s*|\s+/g) ?? [])
    stream({ type: "text", text, candidate }, "model");
}

function scriptError(message: string): FlockError {
  return new FlockError("not_found", message, { retryable: false });
}
