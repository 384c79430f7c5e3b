import type { RedactPayload } from "../spans/redact-payload.js";
import type { Spans, TraceOptions } from "../spans/spans.js";
import type { Attempt } from "./attempt.js";
import type { Producer, Product } from "./produce.js";

interface Parts {
  readonly spans: Spans;
  readonly producer: Producer;
  readonly redactPayload: RedactPayload;
}

/** Puts an `invoke_agent` span around the agent's part of an attempt. */
export class AttemptSpans {
  constructor(private readonly parts: Parts) {}

  async produceInSpan(attempt: Attempt): Promise<Product> {
    const { spans, producer, redactPayload } = this.parts;
    const { agent } = attempt;
    // Asking a person gets no span. Their answer does.
    if (agent.human && !attempt.standIn) return producer.produce(attempt);
    const product = await spans.within(
      `invoke_agent ${agent.name}`,
      describe(attempt),
      async (span) => {
        attempt.span = span;
        try {
          const product = await producer.produce(attempt);
          span.capture("flock.output", outputsOf(attempt, product, redactPayload));
          return product;
        } catch (error) {
          // Waiting for a person is no failure.
          if (!attempt.root.parkedFor) throw error;
          span.setAttributes({ "flock.run.parked": true });
          return undefined;
        } finally {
          const usage = attempt.ownUsage;
          span.capture("flock.input", inputsOf(attempt));
          span.setAttributes({
            "flock.usage.input_tokens": usage?.inputTokens,
            "flock.usage.output_tokens": usage?.outputTokens,
            "flock.usage.usd": usage?.usd ?? undefined,
            "flock.usage.estimated.input_tokens": usage?.estimated?.inputTokens,
            "flock.usage.estimated.output_tokens": usage?.estimated?.outputTokens,
            "flock.usage.estimated.usd": usage?.estimated?.usd ?? undefined,
          });
        }
      },
    );
    attempt.throwIfAborted();
    return product as Product;
  }
}

function describe({ job, number, isInvoked, caller }: Attempt): TraceOptions {
  const { trigger } = job;
  return {
    // Only invoke() has a caller. Whatever is active in the queue belongs to someone else.
    parent: caller?.attempt.span ?? (isInvoked ? "active" : "root"),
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
  const inputs = attempt.inputs ?? (attempt.plan.contextProvider?.redact ? [] : attempt.job.inputs);
  for (const { payload } of inputs) yield payload;
}

function* outputsOf(
  { agent }: Attempt,
  { payloads }: Product,
  redact: RedactPayload,
): Generator<unknown> {
  for (const [index, { type }] of agent.outputs.entries())
    for (const payload of payloads[index] ?? []) yield redact(type.name, payload);
}
