import type { FlockOptions } from "flock-agents";
import { fakeEngine } from "flock-agents/testing";

/** The model that the environment names or holds a key for, if any. */
export function chooseModel(): string | undefined {
  const { DEFAULT_MODEL, OPENAI_API_KEY, ANTHROPIC_API_KEY } = process.env;
  if (DEFAULT_MODEL) return DEFAULT_MODEL;
  if (OPENAI_API_KEY) return "openai/gpt-4.1";
  return ANTHROPIC_API_KEY ? "anthropic/claude-sonnet-5-5" : undefined;
}

/** That model, or else made-up data, with a notice. */
export function modelOrFake(): Pick<FlockOptions, "model" | "engine"> {
  const model = chooseModel();
  console.log(
    model ? `Model: ${model}` : "No API key is set, so the model's answers are made-up data.",
  );
  return model ? { model } : { engine: fakeEngine({ seed: 1 }) };
}
