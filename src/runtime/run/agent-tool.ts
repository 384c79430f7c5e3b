import { z } from "zod";
import type { AgentDefinition } from "../../agent/definition.js";
import { FlockError } from "../../board/errors.js";
import type { Tool } from "../../engine/engine.js";

const NO_INPUT = z.object({});

/** What a model is told of an agent that was given to `withTools`. */
export function describeAgentTool(agent: AgentDefinition): Omit<Tool, "execute"> {
  const { name, outputs } = agent;
  const makes = outputs.map(({ type }) => type.name).join(", ");
  const description = agent.description ?? `Asks the agent "${name}"${makes && ` for ${makes}`}.`;
  if (!takesInput(agent)) return { name, description, input: NO_INPUT };
  const [{ types, batch } = { types: [] }, ...others] = agent.subscriptions;
  if (types[0] && types.length === 1 && !batch && others.length === 0)
    return { name, description, input: types[0].schema };
  throw new FlockError(
    "invalid_definition",
    `Agent "${name}" cannot be a tool, which has one input type. Give it a single .consumes(Type) without a batch, or call it from a handler with ctx.call().`,
    { retryable: false },
  );
}

export function takesInput({ schedule, subscriptions }: AgentDefinition): boolean {
  return !schedule && subscriptions.length > 0;
}
