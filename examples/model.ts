import type { FlockOptions } from "flock-agents";
import { fakeEngine } from "flock-agents/testing";

/** A real model if the environment names one or holds a key; otherwise made-up data, with a notice. */
export function modelOrFake(): Pick<FlockOptions, "model" | "engine"> {
  const { DEFAULT_MODEL, OPENAI_API_KEY, ANTHROPIC_API_KEY } = process.env;
  const model =
    DEFAULT_MODEL ||
    (OPENAI_API_KEY && "openai/gpt-4.1") ||
    (ANTHROPIC_API_KEY && "anthropic/claude-sonnet-5");
  console.log(
    model ? `Model: ${model}` : "No API key is set, so the model's answers are made-up data.",
  );
  return model ? { model } : { engine: fakeEngine({ seed: 1 }) };
}
