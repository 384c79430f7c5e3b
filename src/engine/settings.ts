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
import type { Provider } from "./providers.js";

export const SETTING_NAMES = [
  "temperature",
  "topP",
  "maxOutputTokens",
  "reasoningEffort",
  "idleTimeout",
  "maxRetries",
  "maxRepairs",
  "maxSteps",
  "answerAtLimit",
  "maxToolResultBytes",
  "outputMode",
  "stream",
  "hostedTools",
  "thinking",
  "promptCache",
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

export function resolveSettings(
  given: ModelSettings,
  provider: Provider,
  subject: string,
): Settings {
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
    checkOneOf(outputMode, ["strict", "tool", "json", "prompt", "text"], `${subject}: outputMode`);
  }
  if (typeof stream !== "boolean") throw refuse("stream", "true or false");
  if (typeof (given.answerAtLimit ?? false) !== "boolean")
    throw refuse("answerAtLimit", "true or false");
  checkCount(given.maxToolResultBytes ?? Infinity, `${subject}: maxToolResultBytes`);
  if (extraBody !== undefined && !isPlain(extraBody)) throw refuse("extraBody", "an object");
  const { hostedTools = [] } = given;
  if (
    !Array.isArray(hostedTools) ||
    !hostedTools.every(isPlain) ||
    hostedTools.some((tool) => "execute" in tool)
  ) {
    throw invalidArgument(
      `${subject}: hostedTools must be a list of tools in the provider's own form, such as [{ type: "web_search" }]. Your own tools go to withTools().`,
    );
  }
  checkAnthropicSettings(given, provider, subject);

  return {
    ...given,
    stream,
    hostedTools: copy(hostedTools),
    thinking: copy(given.thinking),
    extraBody: copy(extraBody),
    idleTimeout: toPositiveMillis(given.idleTimeout ?? "5m", `${subject}: idleTimeout`),
    maxRetries: checkCount(given.maxRetries ?? 4, `${subject}: maxRetries`, 0),
    maxRepairs: checkCount(given.maxRepairs ?? 2, `${subject}: maxRepairs`, 0),
    maxSteps: checkCount(given.maxSteps ?? 20, `${subject}: maxSteps`),
  };
}

function checkAnthropicSettings(given: ModelSettings, provider: Provider, subject: string): void {
  const { thinking, promptCache, maxOutputTokens = Infinity } = given;
  const used = (["thinking", "promptCache"] as const).find((name) => given[name] !== undefined);
  if (used && provider.api !== "messages") {
    throw invalidArgument(
      `${subject}: ${used} is a setting of Anthropic's API. For this provider, use reasoningEffort or extraBody.`,
    );
  }
  if (promptCache !== undefined && typeof promptCache !== "boolean")
    checkOneOf(promptCache, ["5m", "1h"], `${subject}: promptCache`);
  if (typeof thinking === "object") {
    checkOptions(thinking, ["budgetTokens"], `${subject}: thinking`);
    checkFiniteCount(thinking.budgetTokens, `${subject}: thinking.budgetTokens`);
    if (thinking.budgetTokens < 1024 || thinking.budgetTokens >= maxOutputTokens) {
      throw invalidArgument(
        `${subject}: thinking.budgetTokens must be at least 1024 and less than maxOutputTokens, which includes it.`,
      );
    }
  } else if (thinking !== undefined) {
    checkOneOf(thinking, ["adaptive", "between_tools", "disabled"], `${subject}: thinking`);
  }
}
