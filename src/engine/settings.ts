import {
  checkCount,
  checkFiniteCount,
  checkName,
  checkOneOf,
  checkOptions,
  invalidArgument,
} from "../board/check.js";
import { toPositiveMillis } from "../board/duration.js";
import { show } from "../board/errors.js";
import { copy, isPlain } from "../util/copy.js";
import type { ModelSettings } from "./engine.js";

export const SETTING_NAMES = [
  "temperature",
  "topP",
  "maxOutputTokens",
  "reasoningEffort",
  "idleTimeout",
  "maxRetries",
  "maxRepairs",
  "maxSteps",
  "outputMode",
  "stream",
  "extraBody",
] as const satisfies readonly (keyof ModelSettings)[];

/** {@link ModelSettings}, checked and with the defaults filled in. */
export interface Settings extends Readonly<ModelSettings> {
  readonly idleTimeout: number;
  readonly maxRetries: number;
  readonly maxRepairs: number;
  readonly maxSteps: number;
  readonly stream: boolean;
}

export function resolveSettings(given: ModelSettings, subject: string): Settings {
  checkOptions(given, SETTING_NAMES, subject);
  const { maxOutputTokens, reasoningEffort, outputMode, stream = true, extraBody } = given;
  const refuse = (name: keyof ModelSettings, expected: string) =>
    invalidArgument(`${subject}: ${name} must be ${expected}, not ${show(given[name])}.`);

  for (const [name, most] of [
    ["temperature", 2],
    ["topP", 1],
  ] as const) {
    const value = given[name];
    if (value !== undefined && !(typeof value === "number" && value >= 0 && value <= most)) {
      throw refuse(name, `a number from 0 to ${most}`);
    }
  }
  if (maxOutputTokens !== undefined)
    checkFiniteCount(maxOutputTokens, `${subject}: maxOutputTokens`);
  if (reasoningEffort !== undefined) checkName(reasoningEffort, `${subject}: reasoningEffort`);
  if (outputMode !== undefined) {
    checkOneOf(outputMode, ["strict", "tool", "json", "prompt"], `${subject}: outputMode`);
  }
  if (typeof stream !== "boolean") throw refuse("stream", "true or false");
  if (extraBody !== undefined && !isPlain(extraBody)) throw refuse("extraBody", "an object");

  return {
    ...given,
    stream,
    extraBody: copy(extraBody),
    idleTimeout: toPositiveMillis(given.idleTimeout ?? "5m", `${subject}: idleTimeout`),
    maxRetries: checkCount(given.maxRetries ?? 4, `${subject}: maxRetries`, 0),
    maxRepairs: checkCount(given.maxRepairs ?? 2, `${subject}: maxRepairs`, 0),
    maxSteps: checkCount(given.maxSteps ?? 20, `${subject}: maxSteps`),
  };
}
