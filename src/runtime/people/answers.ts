import { z } from "zod";
import type { AgentDefinition } from "../../agent/definition.js";
import type { AgentRegistry } from "../../agent/registry.js";
import { FlockError, toError } from "../../board/errors.js";
import { jsonSchemaOf } from "../../board/json-schema.js";
import type { Limits } from "../../board/limits.js";
import { parsePayload } from "../../board/parse.js";
import type { Approval } from "../../engine/engine.js";
import type { Question } from "../../store/journal.js";
import { describeAgentTool } from "../run/agent-tool.js";
import { applyRules, joinOutput, parseOutput } from "../run/output.js";

/** The server of an MCP tool checks its input. */
const ANY_OBJECT = z.record(z.string(), z.unknown());

const ApprovalAnswer = z.strictObject({
  approved: z.boolean(),
  reason: z.string().optional(),
  input: z.unknown().optional(),
});

export interface AnswerParts {
  readonly registry: AgentRegistry;
  readonly limits: Limits;
}

/** The JSON Schema of what `respond` takes for a request. */
export function answerSchema(registry: AgentRegistry, question: Question): Record<string, unknown> {
  try {
    const agent = registry.require(question.agent);
    return jsonSchemaOf(
      question.kind === "approval"
        ? ApprovalAnswer.extend({
            input: z.optional(inputSchema(registry, agent, question.tool.name)),
          })
        : outputsSchema(agent),
    );
  } catch (error) {
    return { $comment: `The answer's schema has no JSON Schema: ${toError(error).message}` };
  }
}

/** Checks the answer to a parked run's request, and returns it parsed. */
export async function parseAnswer(
  { registry, limits }: AnswerParts,
  question: Question,
  answer: unknown,
): Promise<unknown> {
  const agent = registry.require(question.agent);
  if (question.kind === "approval") {
    const { name } = question.tool;
    const subject = `Invalid answer for tool "${name}", which takes { approved: true }, { approved: true, input } or { approved: false, reason }`;
    const options = { code: "invalid_output", subject, limits } as const;
    const approval = (await parsePayload(ApprovalAnswer, answer, options)) as Approval;
    if (!approval.approved || approval.input === undefined) return approval;
    const edited = { ...options, subject: `Invalid input for tool "${name}"` };
    const input = await parsePayload(inputSchema(registry, agent, name), approval.input, edited);
    return { approved: true, input };
  }
  const payloads = await parseOutput(agent, requireOutput(agent, answer));
  // The rules are applied when the run goes on. One that fails must leave the request open.
  applyRules(agent, payloads);
  return joinOutput(agent, payloads);
}

export function requireOutput({ outputs }: AgentDefinition, answer: unknown): unknown {
  if (outputs.length === 0 || (answer !== undefined && answer !== null)) return answer ?? undefined;
  throw new FlockError(
    "invalid_output",
    "respond() needs an answer that fits the request's schema. To end a request without one, cancel() its workflow.",
  );
}

function inputSchema(
  registry: AgentRegistry,
  agent: AgentDefinition,
  name: string,
): z.core.$ZodType {
  const tool = agent.tools.find((each) => each.name === name);
  const schema =
    tool && ("isAgent" in tool ? describeAgentTool(registry.require(name)) : tool).input;
  return schema && !("jsonSchema" in schema) ? schema : ANY_OBJECT;
}

function outputsSchema({ outputs }: AgentDefinition): z.ZodType {
  const schemas = outputs.map(({ type, fanOut }) => {
    const { name: title, description } = type;
    const one = z.lazy(() => type.schema).meta({ title, ...(description && { description }) });
    return fanOut ? z.array(one).min(fanOut.min).max(fanOut.max) : one;
  });
  const [first = z.null(), ...others] = schemas;
  return others.length === 0 ? first : z.tuple([first, ...others]);
}
