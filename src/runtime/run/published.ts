import type { AgentDefinition } from "../../agent/definition.js";
import { ValidationError } from "../../board/errors.js";
import type { Attempt } from "./attempt.js";
import type { Payloads } from "./output.js";

/** The definition by which to parse an output. After `ctx.publish`, an output is only a part, and may be short. */
export function definitionForOutput({ agent, hasPublished }: Attempt): AgentDefinition {
  if (!hasPublished) return agent;
  const outputs = agent.outputs.map((output) => ({
    ...output,
    fanOut: output.fanOut && { ...output.fanOut, min: 0 },
  }));
  return { ...agent, outputs };
}

/** Checks `fanOut` for `payloads` together with what `ctx.publish` has taken. Only the `last` ones can be too few. */
export function checkTotals(attempt: Attempt, payloads: Payloads, last: boolean): void {
  for (const [index, { fanOut, parseOptions }] of attempt.agent.outputs.entries()) {
    const published = attempt.published?.counts[index] ?? 0;
    if (published === 0 && !payloads[index]) continue;
    const total = published + (payloads[index]?.length ?? 0);
    const { min, max } = fanOut ?? { min: 1, max: 1 };
    if (total <= max && (total >= min || !last)) continue;
    const expected = min === max ? min : `${min} to ${max}`;
    const message = `${fanOut ? "fanOut expects" : "without fanOut a run makes"} ${expected}, but with those of ctx.publish() there are ${total}`;
    throw new ValidationError("invalid_output", parseOptions.subject, [{ path: "", message }]);
  }
}

/** The whole output for a caller: what `ctx.publish` kept for it, and then `payloads`. */
export function withPublished({ agent, published }: Attempt, payloads: Payloads): Payloads {
  if (!published) return payloads;
  return agent.outputs.map((_, index) => {
    const early = published.all.flatMap((each) => (each.output === index ? each.payloads : []));
    return early.length === 0 ? payloads[index] : [...early, ...(payloads[index] ?? [])];
  });
}
