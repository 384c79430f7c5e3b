import type { z } from "zod";
import { show } from "../../board/errors.js";

// What zod knows about a schema but does not state.

/** The words that z.stringbool() was given, found by encoding each boolean. Other pipes have none. */
export function booleanWords(def: z.core.$ZodPipeDef): string[] | undefined {
  const { reverseTransform } = def as { reverseTransform?: (value: boolean) => unknown };
  const words = [true, false].map((value) => reverseTransform?.(value));
  return words.every((word) => typeof word === "string") ? words : undefined;
}

/** zod calls `.catch()` and preprocessed fields optional, but the model should still fill them in. */
export function mayBeLeftOut(schema: z.core.$ZodType): boolean {
  const { def, optin } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "catch") return mayBeLeftOut(def.innerType);
  if (def.type === "pipe" && def.in._zod.def.type === "transform") return mayBeLeftOut(def.out);
  return optin !== undefined;
}

/** A default such as the time or a new id differs at each reading, and would unsettle the prompt. */
export function describeDefault(def: { defaultValue: unknown }): string | undefined {
  const first = def.defaultValue;
  const text = inFull(first);
  const isClock = first instanceof Date || /\d{4}-\d\d-\d\dT|\b1\d{9}(\d{3})?\b/.test(text);
  return isClock || text !== inFull(def.defaultValue) ? undefined : `Default: ${text}.`;
}

/** A value for a model to read, which would copy one that was shortened. */
export function inFull(value: unknown): string {
  try {
    return JSON.stringify(value) ?? show(value);
  } catch {
    return show(value);
  }
}
