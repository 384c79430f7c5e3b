import { lastArrived } from "../../board/artifact.js";
import type { Attempt } from "./attempt.js";
import { joinOutput } from "./output.js";
import { type Product, produce } from "./produce.js";

/** Runs an attempt to its product, in a span if anyone collects them. */
export function tracedProduce(attempt: Attempt): Promise<Product> {
  const { runtime, job, agent } = attempt;
  if (!runtime.spans.enabled) return attempt.race(produce);
  const last = lastArrived(job.inputs);
  const traceparent = last?.extras?.traceparent;
  const invoked = job.trigger.type === "invoke" && job.trigger.by === undefined;
  const others = new Set(job.inputs.flatMap(({ extras }) => extras?.traceparent ?? []));
  others.delete(traceparent as string);
  const options = {
    parent: traceparent ? { traceparent } : invoked ? ("active" as const) : ("root" as const),
    links: [...others],
    attributes: {
      "gen_ai.operation.name": "invoke_agent",
      "gen_ai.agent.name": agent.name,
      "gen_ai.conversation.id": job.correlationId,
      "flock.run.id": job.id,
      "flock.run.attempt": attempt.number,
    },
  };
  return runtime.spans.within(`invoke_agent ${agent.name}`, options, async (span) => {
    attempt.span = span;
    span.capture(
      "flock.input",
      job.inputs.map(({ payload }) => payload),
    );
    const product = await attempt.race(produce);
    span.capture("flock.output", joinOutput(agent, product.payloads));
    return product;
  });
}
