import type { z } from "zod";
import { show } from "../../board/errors.js";

// What zod knows about a schema but does not state.

/** The words that z.stringbool() was given, found by encoding each boolean. */
export function booleanWords(def: z.core.$ZodPipeDef): string[] {
  const { reverseTransform } = def as { reverseTransform?: (value: boolean) => unknown };
  const words = [true, false].map((value) => reverseTransform?.(value));
  return words.every((word) => typeof word === "string") ? words : ["true", "false"];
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
  const [first, second] = [def.defaultValue, def.defaultValue];
  const isClock = first instanceof Date || /\d{4}-\d\d-\d\dT|\b1\d{9}(\d{3})?\b/.test(show(first));
  return isClock || show(first) !== show(second) ? undefined : `Default: ${show(first)}.`;
}
