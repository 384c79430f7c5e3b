import type { RunContext } from "../../agent/context.js";
import type { Tool, ToolCallContext } from "../../engine/engine.js";

/** Ties tools to one evaluation, so that each call gets the run's context from whatever engine makes it. */
export function bindTools(tools: readonly Tool[], ctx: RunContext, candidate: number): Tool[] {
  const counts = new Map<string, number>();

  /** It is made from what is called, and not from the model's id for the call, so a retry gives the same one. */
  const callIdOf = (tool: Tool, input: unknown): string => {
    const digest = process
      .getBuiltinModule("node:crypto")
      .createHash("sha256")
      .update(`${candidate}\0${tool.name}\0${textOf(input)}`)
      .digest("hex")
      .slice(0, 16);
    const count = (counts.get(digest) ?? 0) + 1;
    counts.set(digest, count);
    return `${ctx.runId}:${digest}:${count}`;
  };

  return tools.map((tool) => ({
    ...tool,
    name: tool.name,
    description: tool.description,
    input: tool.input,
    execute(input, given) {
      const context: ToolCallContext = {
        agent: ctx.agent,
        signal: ctx.signal,
        ...(given as object),
        runId: ctx.runId,
        correlationId: ctx.correlationId,
        callId: callIdOf(tool, input),
        memory: ctx.memory,
        log: ctx.log,
        locals: ctx.locals,
        get origin() {
          return ctx.origin;
        },
      };
      return tool.execute(input, context);
    },
  }));
}

function textOf(input: unknown): string {
  const plain = (_key: string, value: unknown) => {
    if (typeof value === "bigint") return String(value);
    return value instanceof Map || value instanceof Set ? [...value] : value;
  };
  try {
    return JSON.stringify(input, plain);
  } catch {
    // A schema's transform can make anything. Such calls are told apart by their order alone.
    return "";
  }
}
