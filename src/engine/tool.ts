import type { z } from "zod";
import { refuseAiSdkTools } from "../board/ai-sdk-values.js";
import { checkFunction, checkName, checkOptions, invalidArgument } from "../board/check.js";
import { show } from "../board/errors.js";
import { checkSchema } from "../board/type.js";
import type { Tool, ToolCallContext } from "./engine.js";

/** What {@link tool} takes. */
export interface ToolOptions<Schema extends z.core.$ZodType> {
  name: string;
  /** Tells the model what the tool does and when to call it. */
  description: string;
  /** The arguments. `execute` is called only with ones that pass. */
  input: Schema;
  /** What it returns goes back to the model, and so does the message of what it throws. */
  execute(input: z.output<Schema>, context: ToolCallContext): unknown;
  /**
   * Parks the run until a person has approved the call: see `flock.requests()`. Default `false`.
   *
   * A function gets the call's input and context. If a reply has several calls, those that need no
   * approval run at once, and each of the others runs when it is approved. An input that the person
   * has changed must pass the schema.
   */
  needsApproval?: Tool<z.output<Schema>>["needsApproval"];
}

/**
 * Declares a function that a model may call.
 *
 * @example
 * const stock = tool({
 *   name: "stock",
 *   description: "How many of a product are in the warehouse.",
 *   input: z.object({ sku: z.string() }),
 *   execute: ({ sku }) => warehouse.count(sku),
 * });
 */
export function tool<Schema extends z.core.$ZodType>(
  options: ToolOptions<Schema>,
): Tool<z.output<Schema>> {
  refuseAiSdkTools(options);
  checkOptions(options, ["name", "description", "input", "execute", "needsApproval"], "tool()");
  const { name, description, input, execute, needsApproval } = options;
  const subject = `tool("${checkName(name, "The name given to tool()")}")`;
  if (typeof description !== "string") {
    throw invalidArgument(
      `${subject} needs a description for the model, not ${show(description)}.`,
    );
  }
  checkSchema(input, `${subject}: input`);
  checkFunction(execute, `${subject}: execute`);
  checkNeedsApproval(needsApproval, subject);
  return Object.freeze({
    name,
    description,
    input,
    execute,
    ...(needsApproval && { needsApproval }),
  });
}

export function checkNeedsApproval(value: unknown, subject: string): void {
  if (["undefined", "boolean", "function"].includes(typeof value)) return;
  throw invalidArgument(
    `${subject}: needsApproval must be true, false or a function, not ${show(value)}.`,
  );
}
