import { asSchema, type ToolSet } from "ai";
import { checkName, invalidArgument } from "../board/check.js";
import { showName } from "../board/errors.js";
import type { Tool, ToolCallContext, ToolContext } from "../engine/engine.js";
import { isMedia } from "../engine/media.js";
import { checkNeedsApproval } from "../engine/tool.js";
import { isPlain } from "../util/copy.js";

/** The fields of an AI SDK tool that are used, in a form that fits `ai` 6 and 7. */
interface SdkTool {
  readonly type?: string;
  readonly description?: unknown;
  readonly inputSchema?: Parameters<typeof asSchema>[0];
  readonly contextSchema?: Parameters<typeof asSchema>[0];
  readonly needsApproval?: boolean | ((input: unknown, options: object) => boolean);
  execute(input: unknown, options: object): unknown;
  toModelOutput?(call: { toolCallId: string; input: unknown; output: unknown }): unknown;
}

/**
 * Turns tools of the AI SDK into tools for `withTools`, on any engine. Each gets the run's `locals`
 * as its context.
 *
 * - A `contextSchema` checks the locals. `toolCallId` is the flock's `callId`, `abortSignal` is the
 *   run's signal, and `messages` is empty.
 * - `needsApproval` parks the run until a person answers.
 * - The result is what `toModelOutput` makes of the returned value, or of a generator's last value.
 * - `strict`, `inputExamples`, `providerOptions` and the `onInput…` callbacks are not used.
 * - A tool without `execute`, or one that a provider defines, is refused.
 *
 * @example
 * flock.agent("guide").consumes(Question).publishes(Answer).withTools(...aiSdkTools({ weather }));
 */
export function aiSdkTools(tools: ToolSet): Tool[] {
  // A module's namespace is a fine set of tools, so any object but a list or a single tool will do.
  const isSet = typeof tools === "object" && tools !== null && !Array.isArray(tools);
  if (!isSet || typeof tools.execute === "function" || tools instanceof Promise) {
    throw invalidArgument("aiSdkTools() takes tools by their names: aiSdkTools({ weather }).");
  }
  return Object.entries(tools).map(([name, tool]) => toTool(name, tool as SdkTool));
}

function toTool(name: string, tool: SdkTool): Tool {
  const subject = `aiSdkTools(): ${showName(checkName(name, "A tool's name"))}`;
  checkTool(tool, subject);
  const { input, parse } = readSchema(tool.inputSchema, subject);
  const { needsApproval } = tool;
  const contextSchema = tool.contextSchema && asSchema(tool.contextSchema);

  async function optionsOf(call: ToolContext & Partial<ToolCallContext>) {
    const locals = call.locals ?? {};
    const context = contextSchema ? await validate(contextSchema, locals, "context") : locals;
    const toolCallId = call.callId ?? "";
    // `ai` 6 calls the context `experimental_context`.
    return {
      toolCallId,
      messages: [],
      abortSignal: call.signal,
      context,
      experimental_context: context,
    };
  }

  return Object.freeze<Tool>({
    name,
    description: (tool.description as string | undefined) ?? "",
    input,
    async execute(given, call) {
      const [input, options] = await Promise.all([parse(given), optionsOf(call)]);
      const output = await lastValue(tool.execute(input, options));
      if (!tool.toModelOutput) return output;
      const { toolCallId } = options;
      return fromModelOutput(await tool.toModelOutput({ toolCallId, input, output }));
    },
    ...(needsApproval && {
      // Parsing comes first, so that nobody is asked to approve arguments that would be refused.
      async needsApproval(given, call) {
        const input = await parse(given);
        return needsApproval === true || needsApproval(input, await optionsOf(call));
      },
    }),
  });
}

function checkTool(tool: SdkTool, subject: string): void {
  const { type = "", execute, description = "", needsApproval } = Object(tool);
  if (type.startsWith("provider")) {
    throw invalidArgument(
      `${subject} is defined by its provider. If the provider also runs it, pass it as aiSdkEngine(model, { hostedTools }).`,
    );
  }
  if (typeof execute !== "function")
    throw invalidArgument(`${subject} has no execute function, so a flock cannot run it.`);
  if ("input" in tool && !tool.inputSchema)
    throw invalidArgument(`${subject} is a flock's tool already. Pass it to withTools() as it is.`);
  if (typeof description !== "string")
    throw invalidArgument(`${subject} needs a description that is a string.`);
  checkNeedsApproval(needsApproval, subject);
}

/** The model loop parses by a zod 4 schema itself. Any other kind checks the arguments in `parse`. */
function readSchema(
  given: SdkTool["inputSchema"],
  subject: string,
): { input: Tool["input"]; parse(input: unknown): unknown } {
  if (given && "_zod" in given) return { input: given, parse: (input) => input };
  const schema = asSchema(given);
  const { jsonSchema } = schema;
  if (!isPlain(jsonSchema) || "then" in jsonSchema)
    throw invalidArgument(`${subject} has a promise as its JSON Schema. Await the schema first.`);
  return { input: { jsonSchema }, parse: (input) => validate(schema, input, "arguments") };
}

async function validate(schema: ReturnType<typeof asSchema>, value: unknown, what: string) {
  const result = (await schema.validate?.(value)) ?? { success: true, value };
  if (result.success) return result.value;
  // The error for a context may quote the locals, which a model must never see.
  throw new Error(`invalid ${what}${what === "context" ? "" : `: ${result.error.message}`}`);
}

/** A tool that is a generator yields its progress, and then its result. */
async function lastValue(returned: unknown): Promise<unknown> {
  if (!(Symbol.asyncIterator in Object(returned))) return returned;
  let last: unknown;
  for await (last of returned as AsyncIterable<unknown>);
  return last;
}

function fromModelOutput(output: unknown): unknown {
  const { type, value, reason } = Object(output);
  if (type === "content") return value.map(fromContentPart);
  if (type === "text" || type === "json") return value;
  const problem = value ?? reason ?? "The call was denied.";
  throw new Error(typeof problem === "string" ? problem : JSON.stringify(problem));
}

function fromContentPart(part: unknown): unknown {
  const { type, text, mediaType = "image/*", data, url = data?.url } = Object(part);
  if (type === "text") return text;
  // `ai` 7 puts the bytes, or their base64, one level down.
  const bytes = data?.data ?? data ?? "";
  const base64 = bytes instanceof Uint8Array ? Buffer.from(bytes).toString("base64") : bytes;
  const file = {
    media: mediaType === "application/pdf" ? "pdf" : "image",
    url: url ? String(url) : `data:${mediaType};base64,${base64}`,
  };
  if (isMedia(file) && /^image|pdf$/.test(mediaType)) return file;
  throw new Error("The tool's result holds a part that is no text, image or PDF.");
}
