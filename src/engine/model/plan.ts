import type { AgentSpec, OutputMode, Tool } from "../engine.js";
import type { Provider } from "../providers.js";
import { basicSchema } from "../schema/basic.js";
import { type Dialect, PLAIN, type Tally } from "../schema/dialects.js";
import { adoptSchema } from "../schema/foreign.js";
import { PLAIN_NAME, type Renamed, renameProperties } from "../schema/property-names.js";
import { readSchema } from "../schema/read.js";
import { type Root, rootOf, textShape } from "../schema/root.js";
import { writeSchema } from "../schema/write.js";
import type { Settings } from "../settings.js";
import type { Body, Protocol, WireTool } from "../wire/protocol.js";
import { addExtraBody, functionName } from "./extra-body.js";
import { systemPrompt } from "./prompt.js";
import { wireName } from "./wire-name.js";

/** What an agent asks of a model, apart from any one run's input. */
export interface Task {
  readonly agent: AgentSpec;
  /** Absent when they are computed for each run. */
  readonly instructions: string | undefined;
  readonly tools: readonly ToolSpec[];
  readonly answer: Root;
}

/** A task, compiled for one protocol and output mode. */
export interface Plan {
  readonly protocol: Protocol;
  readonly mode: OutputMode;
  readonly answer: Root;
  readonly answerTool: string | undefined;
  /** Undoes the changes to property names in the answer tool. */
  readonly restoreAnswer: Renamed["restore"];
  /** By the names that the model knows. */
  readonly tools: ReadonlyMap<string, PlannedTool>;
  readonly system: string;
  readonly fixedFields: Body;
  /** The cap that is sent, wherever it came from. */
  readonly maxOutputTokens: number | undefined;
  /** The library's fields that `extraBody` has replaced. */
  readonly replaced: readonly string[];
}

/** What the library chooses by itself, and gives up step by step if a server refuses it. */
export interface Choices {
  readonly mode: OutputMode;
  /** Tool schemas are strict where they can be, whole but not strict, or cut down to the basics. */
  readonly toolForm: "strict" | "plain" | "basic";
  /** Fields that are left out of the request. */
  readonly omitted: readonly string[];
}

/** What a model is told of a tool. */
export type ToolSpec = Omit<Tool, "execute">;

export interface PlannedTool {
  readonly tool: ToolSpec;
  /** Absent for an MCP tool, whose arguments go to its server as they are. */
  readonly root: Root | undefined;
  readonly wire: WireTool;
  /** Undoes the changes to property names in its arguments. */
  readonly restore: Renamed["restore"];
}

export interface Target {
  readonly model: string;
  readonly provider: Provider;
  readonly settings: Settings;
  /** Whether the server is known to show an enforced schema to its model. */
  readonly native: boolean;
  /** A protocol that is not built in. */
  readonly protocol?: Protocol;
}

export function compilePlan(
  task: Task,
  target: Target,
  protocol: Protocol,
  { mode, toolForm, omitted }: Choices,
): Plan {
  const { agent, answer } = task;
  const { provider, settings } = target;
  const strict = mode === "strict";
  const shape = (mode === "text" && textShape(agent, answer)) || answer.shape;
  const { schema, tally } = writeSchema(shape, strict ? protocol.dialect : PLAIN);

  const { hostedTools = [], extraBody } = settings;
  const extraTools = [extraBody?.tools ?? []].flat().filter((tool) => !functionName(tool));
  const names = new Set<string>([...hostedTools, ...extraTools].map((tool) => Object(tool).name));
  const adapt = (wire: WireTool) => {
    const isBasic = toolForm === "basic";
    const { schema, restore } = isBasic
      ? renameProperties(basicSchema(wire.schema), PLAIN_NAME)
      : renameProperties(wire.schema, protocol.propertyNames);
    return { wire: { ...wire, name: wireName(wire.name, names), schema }, restore };
  };
  const budget = strict && toolForm === "strict" && provider.strictTools ? [tally] : undefined;
  const tools = task.tools.map((tool) => {
    const { root, wire } = writeTool(tool, protocol.dialect, budget);
    return { tool, root, ...adapt(wire) };
  });
  const description = "Hands in your final answer.";
  const answering =
    mode === "tool" ? adapt({ name: "answer", description, schema, strict: false }) : undefined;
  const answerTool = answering?.wire.name;

  const isShown = answerTool || (strict && target.native);
  const delivery = { mode, answerTool, schema: isShown ? undefined : schema };
  const name = wireName(agent.outputs.map(({ type }) => type.name).join("_") || "answer");
  const system = systemPrompt(agent, task.instructions, delivery);
  const own = protocol.fixedFields({
    ...target,
    system,
    tools: [...tools, ...(answering ? [answering] : [])].map(({ wire }) => wire),
    manyTurns: tools.length > 0 || agent.isConversation === true,
    format: strict ? { name, schema } : mode === "json" ? "json" : undefined,
  });
  if (hostedTools.length > 0) own.tools = [own.tools ?? [], hostedTools].flat();
  const { body, replaced } = addExtraBody({ ...own, ...provider.body }, extraBody);
  const cap = body.max_output_tokens ?? body.max_completion_tokens ?? body.max_tokens;
  return {
    protocol,
    mode,
    answer,
    answerTool,
    restoreAnswer: answering?.restore ?? ((value) => value),
    system,
    tools: new Map(tools.map((tool) => [tool.wire.name, tool])),
    fixedFields: Object.fromEntries(Object.entries(body).filter(([key]) => !omitted.includes(key))),
    maxOutputTokens: typeof cap === "number" && cap > 0 ? cap : undefined,
    replaced,
  };
}

/** A tool is strict while the request's `budget` has room for it, and is then added to it. */
function writeTool(
  { name, description, input }: ToolSpec,
  dialect: Dialect,
  budget?: Tally[],
): Pick<PlannedTool, "root" | "wire"> {
  if (!("_zod" in input)) {
    const schema = adoptSchema(input.jsonSchema);
    return { root: undefined, wire: { name, description, schema, strict: false } };
  }
  const root = rootOf(readSchema(input, `the input of the tool ${name}`));
  const closed = budget && writeSchema(root.shape, dialect);
  const strict = !!closed && !dialect.obstacle([...budget, closed.tally]);
  if (strict) budget.push(closed.tally);
  const { schema } = strict ? closed : writeSchema(root.shape, PLAIN);
  return { root, wire: { name, description, schema, strict } };
}
