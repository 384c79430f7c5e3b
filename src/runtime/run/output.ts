import type { AgentDefinition, Output } from "../../agent/definition.js";
import { syncResult } from "../../board/check.js";
import { show, ValidationError } from "../../board/errors.js";
import { outputSchema } from "../../board/output-schema.js";
import { parsePayload } from "../../board/parse.js";
import { copy } from "../../util/copy.js";

/** The payloads of a run, one list for each declared output; `undefined` where it returned nothing. */
export type Payloads = (unknown[] | undefined)[];

/**
 * Checks an output's shape, schemas and counts. It returns a promise only for async schemas.
 * An output that was parsed before, as a hook's is, is checked and not transformed again.
 */
export function parseOutput(
  agent: AgentDefinition,
  value: unknown,
  parsedBefore = false,
): Payloads | Promise<Payloads> {
  const payloads = splitOutput(agent, value);
  let pending = false;
  for (let index = 0; index < payloads.length; index++) {
    const { type, fanOut, parseOptions } = agent.outputs[index] as Output;
    const schema = parsedBefore ? outputSchema(type.schema, "refinements") : type.schema;
    const list = payloads[index];
    for (let at = 0; list && at < list.length; at++) {
      const payload = parsePayload(schema, list[at], parseOptions, fanOut && at);
      list[at] = payload;
      if (!(payload instanceof Promise)) continue;
      pending = true;
      // It is awaited below, unless a later item throws first.
      payload.catch(() => {});
    }
  }
  return pending ? Promise.all(payloads.map((list) => list && Promise.all(list))) : payloads;
}

/** From the handler's shape to lists of its own, with the counts checked. */
export function splitOutput(agent: AgentDefinition, value: unknown): Payloads {
  const { outputs } = agent;
  if (outputs.length === 0 || value === undefined || value === null) return [];
  if (outputs.length === 1) return [toList(outputs[0] as Output, value)];
  if (Array.isArray(value) && value.length === outputs.length) return toLists(outputs, value);
  const names = outputs.map(({ type, fanOut }) => `${type.name}${fanOut ? "[]" : ""}`).join(", ");
  throw invalid(
    `Invalid output of agent "${agent.name}"`,
    `expected the array [${names}], received ${show(value)}`,
  );
}

function toLists(outputs: readonly Output[], slots: unknown[]): Payloads {
  return outputs.map((output, index) => toList(output, slots[index]));
}

function toList({ fanOut, parseOptions }: Output, slot: unknown): unknown[] | undefined {
  if (slot === undefined || slot === null) return undefined;
  if (!fanOut) return [slot];
  if (Array.isArray(slot) && slot.length >= fanOut.min && slot.length <= fanOut.max)
    return Array.from(slot);
  const count = fanOut.min === fanOut.max ? fanOut.min : `${fanOut.min} to ${fanOut.max}`;
  const received = Array.isArray(slot) ? slot.length : show(slot);
  throw invalid(parseOptions.subject, `fanOut expects an array of ${count}, received ${received}`);
}

/** From lists back to the handler's shape, in a copy. */
export function joinOutput({ outputs }: AgentDefinition, payloads: Payloads): unknown {
  if (payloads.length === 0) return undefined;
  const slots = outputs.map(({ fanOut }, index) =>
    copy(fanOut ? payloads[index] : payloads[index]?.[0]),
  );
  return outputs.length === 1 ? slots[0] : slots;
}

/** Applies each output's `where`, then its `validate`. */
export function applyRules({ outputs }: AgentDefinition, payloads: Payloads): Payloads {
  let kept = payloads;
  for (let index = 0; index < payloads.length; index++) {
    const output = outputs[index] as Output;
    const list = payloads[index];
    if (list && (output.where || output.validate)) kept = kept.with(index, passing(output, list));
  }
  return kept;
}

function passing({ where, validate, parseOptions }: Output, list: unknown[]): unknown[] {
  const kept = where ? list.filter((payload) => syncResult(where(copy(payload)), "where")) : list;
  for (const payload of validate ? kept : []) {
    const verdict = syncResult(validate?.(copy(payload)), "validate");
    if (typeof verdict === "string" || !verdict) {
      throw invalid(
        parseOptions.subject,
        (verdict as string) || "its validate function refused it",
      );
    }
  }
  return kept;
}

function invalid(subject: string, message: string): ValidationError {
  return new ValidationError("invalid_output", subject, [{ path: "", message }]);
}
