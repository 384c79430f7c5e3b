import { z } from "zod";
import { ValidationError, type ValidationIssue } from "../../board/errors.js";
import type { EngineRequest, OutputSpec, ValidatedOutput } from "../engine.js";
import { type Reading, readRoot } from "../schema/root.js";
import { extractJson } from "./extract.js";
import type { Plan } from "./plan.js";

/** From a model's text to the agent's output, or to what the model must correct. */
export async function readAnswer(
  request: EngineRequest,
  plan: Plan,
  text: string,
): Promise<Reading<ValidatedOutput>> {
  const { outputs } = request.agent;
  if (outputs.length === 0) return { value: await request.validate(undefined) };
  const output = plan.mode === "text" ? readText(text) : readJson(plan, text);
  if (output.issues) return output;
  try {
    return { value: await request.validate(output.value) };
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    const isSingle = outputs.length === 1 && !outputs[0]?.fanOut;
    const all = isSingle ? [] : await allIssues(outputs, plan, output.value);
    return { issues: all.length > 0 ? all : error.issues };
  }
}

function readText(text: string): Reading {
  return text.trim() ? { value: text } : { issues: [{ path: "", message: "the reply is empty" }] };
}

function readJson({ answer, restoreAnswer, mode }: Plan, text: string): Reading {
  const json = extractJson(text);
  return json.issues ? json : readRoot(answer, restoreAnswer(json.value), mode === "strict");
}

/** `validate` stops at the first bad payload. To repair in one go, the model must hear of each. */
async function allIssues(
  outputs: readonly OutputSpec[],
  { answer }: Plan,
  output: unknown,
): Promise<ValidationIssue[]> {
  const values = outputs.length > 1 ? (output as unknown[]) : [output];
  const found = outputs.map(async ({ type, fanOut }, index) => {
    const schema = fanOut ? z.array(type.schema).min(fanOut.min).max(fanOut.max) : type.schema;
    const { error } = await z.safeParseAsync(schema, values[index]);
    const key = answer.wrapped?.[index]?.name ?? type.name;
    return (error?.issues ?? []).map(({ path, message }) => ({
      path: z.core.toDotPath([key, ...path]),
      message,
    }));
  });
  return (await Promise.all(found)).flat();
}
