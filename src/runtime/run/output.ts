import type { AgentDefinition, Output } from "../../agent/definition.js";
import { syncResult } from "../../board/call.js";
import { copy } from "../../board/copy.js";
import { show, ValidationError } from "../../board/errors.js";
import type { Limits } from "../../board/limits.js";
import { outputSchema } from "../../board/output-schema.js";
import { parsePayload } from "../../board/parse.js";

/** The payloads of a run, one list for each declared output; `undefined` where it returned nothing. */
export type Payloads = (unknown[] | undefined)[];

/**
 * Checks an output's shape, schemas and counts. It returns a promise only for async schemas.
 * An output that was parsed before, as a hook's is, is checked and not transformed again.
 */
export function parseOutput(
  agent: AgentDefinition,
  value: unknown,
  limits: Limits,
  parsedBefore = false,
): Payloads | Promise<Payloads> {
  let pending = false;
  const payloads = splitOutput(agent, value).map((list, index) => {
    const { type, fanOut } = agent.outputs[index] as Output;
    const schema = parsedBefore ? outputSchema(type.schema, "refinements") : type.schema;
    return list?.map((item, at) => {
      const subject = `Invalid ${type.name} output${fanOut ? ` (item ${at})` : ""} of agent "${agent.name}"`;
      const payload = parsePayload(schema, item, { code: "invalid_output", subject, limits });
      if (payload instanceof Promise) {
        pending = true;
        // It is awaited below, unless a later item throws first.
        payload.catch(() => {});
      }
      return payload;
    });
  });
  return pending ? Promise.all(payloads.map((list) => list && Promise.all(list))) : payloads;
}

/** From the handler's shape to lists, with the counts checked. */
export function splitOutput(agent: AgentDefinition, value: unknown): Payloads {
  const { outputs } = agent;
  if (outputs.length === 0 || value === undefined || value === null) return [];
  if (outputs.length > 1 && !(Array.isArray(value) && value.length === outputs.length)) {
    const names = outputs.map(({ type, fanOut }) => `${type.name}${fanOut ? "[]" : ""}`).join(", ");
    throw invalid(agent, "", `expected the array [${names}], received ${show(value)}`);
  }
  return outputs.map(({ type, fanOut }, index) => {
    const slot = outputs.length === 1 ? value : (value as unknown[])[index];
    if (slot === undefined || slot === null) return undefined;
    if (!fanOut) return [slot];
    if (Array.isArray(slot) && slot.length >= fanOut.min && slot.length <= fanOut.max)
      return Array.from(slot);
    const count = fanOut.min === fanOut.max ? fanOut.min : `${fanOut.min} to ${fanOut.max}`;
    throw invalid(
      agent,
      type.name,
      `fanOut expects an array of ${count}, received ${Array.isArray(slot) ? slot.length : show(slot)}`,
    );
  });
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
export function applyRules(agent: AgentDefinition, payloads: Payloads): Payloads {
  if (!agent.outputs.some(({ where, validate }) => where ?? validate)) return payloads;
  return payloads.map((list, index) => {
    const { type, where, validate } = agent.outputs[index] as Output;
    const kept = where
      ? list?.filter((payload) => syncResult(where(copy(payload)), "where"))
      : list;
    for (const payload of (validate && kept) ?? []) {
      const verdict = syncResult(validate?.(copy(payload)), "validate");
      if (typeof verdict === "string" || !verdict)
        throw invalid(agent, type.name, (verdict as string) || "its validate function refused it");
    }
    return kept;
  });
}

function invalid(agent: AgentDefinition, type: string, message: string): ValidationError {
  return new ValidationError(
    "invalid_output",
    `Invalid ${type && `${type} `}output of agent "${agent.name}"`,
    [{ path: "", message }],
  );
}
