import { redacted } from "../observe/redacted.js";
import type { TraceOptions } from "../observe/spans.js";
import type { Attempt } from "./attempt.js";
import { type Product, produce } from "./produce.js";
import { providerOf } from "./select-context.js";

/** Runs an attempt to its product, in a span if anyone collects them. */
export function tracedProduce(attempt: Attempt): Promise<Product> {
  return attempt.runtime.spans.enabled ? produceInSpan(attempt) : produce(attempt);
}

function produceInSpan(attempt: Attempt): Promise<Product> {
  const { runtime, agent } = attempt;
  return runtime.spans.within(`invoke_agent ${agent.name}`, describe(attempt), async (span) => {
    attempt.span = span;
    try {
      const product = await produce(attempt);
      span.capture("flock.output", outputsOf(attempt, product));
      return product;
    } finally {
      span.capture("flock.input", inputsOf(attempt));
      span.setAttributes({
        "flock.usage.input_tokens": attempt.usage?.inputTokens,
        "flock.usage.output_tokens": attempt.usage?.outputTokens,
        "flock.usage.usd": attempt.usage?.usd ?? undefined,
      });
    }
  });
}

function describe({ job, number }: Attempt): TraceOptions {
  const { trigger } = job;
  return {
    // Only invoke() has a caller. Whatever is active in the queue belongs to someone else.
    parent: trigger.type === "invoke" && trigger.by === undefined ? "active" : "root",
    inputs: job.inputs,
    service: "agent",
    shared: {
      "gen_ai.agent.name": job.agent,
      "gen_ai.conversation.id": job.correlationId,
      "flock.run.id": job.id,
    },
    attributes: {
      "gen_ai.operation.name": "invoke_agent",
      "flock.run.attempt": number,
      "flock.run.trigger": trigger.type === "match" ? "artifact" : trigger.type,
      "flock.run.inputs": job.inputs.length,
    },
  };
}

// Generators, so that nothing is done for payloads that are not captured.

/** As the agent got them. If the attempt ended before its redactor had run, it got none. */
function* inputsOf(attempt: Attempt): Generator<unknown> {
  const inputs = attempt.inputs ?? (providerOf(attempt)?.redact ? [] : attempt.job.inputs);
  for (const { payload } of inputs) yield payload;
}

function* outputsOf({ runtime, agent }: Attempt, { payloads }: Product): Generator<unknown> {
  for (const [index, { type }] of agent.outputs.entries())
    for (const payload of payloads[index] ?? []) yield redacted(runtime, type.name, payload);
}
