import { invalidArgument } from "./check.js";

// The AI SDK's models and tools are known by their fields, so that telling a user of the adapter loads none of it.

const IMPORT = 'from "flock-agents/ai-sdk"';

/** For a place that takes a model's id or an engine. */
export function refuseAiSdkModel(value: unknown): void {
  const { doGenerate, evaluate } = Object(value);
  if (typeof doGenerate !== "function" || evaluate) return;
  throw invalidArgument(
    `This is a model of the AI SDK. Make it an engine with aiSdkEngine(model) ${IMPORT}, and pass that to withEngine() or new Flock({ engine }).`,
  );
}

/** Refuses one tool of the AI SDK, or a set of them by name. */
export function refuseAiSdkTools(value: unknown): void {
  const isTool = (each: unknown) => "inputSchema" in Object(each) && !("input" in Object(each));
  const isSet = !Object(value).name && Object.values(Object(value)).some(isTool);
  if (!isSet && !isTool(value)) return;
  throw invalidArgument(
    `This is a tool of the AI SDK. Convert it with aiSdkTools ${IMPORT}: withTools(...aiSdkTools({ weather })). The flock's own tool() takes a name, and its schema as input.`,
  );
}
