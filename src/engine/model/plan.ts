import { isPlain } from "../../util/copy.js";
import type { AgentSpec, OutputMode, Tool } from "../engine.js";
import type { Provider } from "../providers.js";
import { type Dialect, PLAIN, type Tally } from "../schema/dialects.js";
import { adoptSchema } from "../schema/foreign.js";
import { readSchema } from "../schema/read.js";
import { type Root, rootOf } from "../schema/root.js";
import { writeSchema } from "../schema/write.js";
import type { Settings } from "../settings.js";
import type { Body, Protocol, WireTool } from "../wire/protocol.js";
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
  /** By the names that the model knows. */
  readonly tools: ReadonlyMap<string, PlannedTool>;
  readonly system: string;
  readonly fixedFields: Body;
}

/** What a model is told of a tool. */
export type ToolSpec = Omit<Tool, "execute">;

export interface PlannedTool {
  readonly tool: ToolSpec;
  /** Absent for an MCP tool, whose arguments go to its server as they are. */
  readonly root: Root | undefined;
  readonly wire: WireTool;
}

export interface Target {
  readonly model: string;
  readonly provider: Provider;
  readonly settings: Settings;
  /** Whether the server is known to show an enforced schema to its model. */
  readonly native: boolean;
}

export function compilePlan(
  task: Task,
  target: Target,
  protocol: Protocol,
  mode: OutputMode,
): Plan {
  const { agent, answer } = task;
  const strict = mode === "strict";
  const { schema, tally } = writeSchema(answer.shape, strict ? protocol.dialect : PLAIN);

  const names = new Set<string>();
  const budget = strict && target.provider.strictTools ? [tally] : undefined;
  const tools = task.tools.map((tool) =>
    planTool(tool, wireName(tool.name, names), protocol.dialect, budget),
  );
  const wireTools = tools.map(({ wire }) => wire);
  const answerTool = mode === "tool" ? wireName("answer", names) : undefined;
  if (answerTool) {
    const description = "Hands in your final answer.";
    wireTools.push({ name: answerTool, description, schema, strict: false });
  }

  const isShown = answerTool || (strict && target.native);
  const delivery = { answerTool, schema: isShown ? undefined : schema };
  const name = wireName(agent.outputs.map(({ type }) => type.name).join("_") || "answer");
  const system = systemPrompt(agent, task.instructions, delivery);
  const fields = protocol.fixedFields({
    ...target,
    system,
    tools: wireTools,
    manyTurns: tools.length > 0,
    format: strict ? { name, schema } : mode === "json" ? "json" : undefined,
  });
  return {
    protocol,
    mode,
    answer,
    answerTool,
    system,
    tools: new Map(tools.map((tool) => [tool.wire.name, tool])),
    fixedFields: extend(extend(fields, target.provider.body), target.settings.extraBody),
  };
}

/** A tool is strict while the request's `budget` has room for it, and is then added to it. */
function planTool(tool: ToolSpec, name: string, dialect: Dialect, budget?: Tally[]): PlannedTool {
  const { description, input } = tool;
  if (!("_zod" in input)) {
    const schema = adoptSchema(input.jsonSchema);
    return { tool, root: undefined, wire: { name, description, schema, strict: false } };
  }
  const root = rootOf(readSchema(input, `the input of the tool ${tool.name}`));
  const closed = budget && writeSchema(root.shape, dialect);
  const strict = !!closed && !dialect.obstacle([...budget, closed.tally]);
  if (strict) budget.push(closed.tally);
  const { schema } = strict ? closed : writeSchema(root.shape, PLAIN);
  return { tool, root, wire: { name, description, schema, strict } };
}

/** Objects are merged one level down, so that `text: { verbosity }` leaves `text.format` in place. */
function extend(body: Body, extra: Body = {}): Body {
  const extended = { ...body };
  for (const [name, value] of Object.entries(extra)) {
    const own = body[name];
    extended[name] = isPlain(own) && isPlain(value) ? { ...own, ...value } : value;
  }
  return extended;
}
