import { gateway, type LanguageModel } from "ai";
import { checkOptions, invalidArgument } from "../board/check.js";
import { checkModelName, checkSecrets } from "../engine/check-connection.js";
import type { Engine, ModelSettings } from "../engine/engine.js";
import { resolveSettings, SETTING_NAMES } from "../engine/settings.js";
import { isPlain } from "../util/copy.js";
import { adapt } from "./adapter.js";
import type { SdkModel } from "./language-model.js";

/** What {@link aiSdkEngine} takes besides the model. */
export interface AiSdkSettings
  extends Omit<ModelSettings, "hostedTools" | "thinking" | "promptCache" | "extraBody"> {
  /** As in the AI SDK, such as `{ anthropic: { thinking: { type: "adaptive" } } }`. */
  providerOptions?: Record<string, Record<string, unknown>>;
  /** Tools that the provider runs itself, such as `{ search: openai.tools.webSearch() }`. */
  hostedTools?: Record<string, object>;
  /** Sent with every request. */
  headers?: Record<string, string>;
  topK?: number;
  presencePenalty?: number;
  frequencyPenalty?: number;
  seed?: number;
}

const SUBJECT = "aiSdkEngine()";
const NUMBERS = ["topK", "presencePenalty", "frequencyPenalty", "seed"] as const;
const IN_PROVIDER_OPTIONS = ["thinking", "promptCache", "extraBody"];
const KNOWN = [
  ...SETTING_NAMES.filter((name) => !IN_PROVIDER_OPTIONS.includes(name)),
  ...NUMBERS,
  "providerOptions",
  "headers",
];

/**
 * An engine for any language model of the AI SDK. The flock's own loop runs the tools, repairs the
 * answer, retries and counts usage, and the AI SDK's provider package makes each request.
 *
 * - A string such as `"openai/gpt-4.1"` goes to the AI SDK's default provider, which is Vercel's
 *   gateway unless you have set another.
 * - `prices` knows the model by the first word of its provider and its id, such as
 *   `openai/gpt-4.1`.
 * - `reasoningEffort` needs a provider package made for `ai` 7. With older ones use
 *   `providerOptions`.
 * - Anthropic's prompt cache is off, and OpenAI's Responses API is sent `store: false`, unless
 *   `providerOptions` says otherwise.
 * - A file given as a web address is never downloaded. If the provider does not fetch it, the run
 *   fails.
 * - Sources and files in a reply are left out. A provider package's warnings are logged, once each.
 * - Keys are taken out of errors if they are in the model's own headers, in `headers` or in the
 *   environment. `wrapLanguageModel` hides a model's own headers.
 *
 * @example
 * import { google } from "@ai-sdk/google";
 * const flock = new Flock({ engine: aiSdkEngine(google("gemini-2.5-flash")) });
 */
export function aiSdkEngine(model: LanguageModel, settings: AiSdkSettings = {}): Engine {
  const resolved = resolveModel(model);
  checkSettings(settings, resolved);
  const { providerOptions, headers, topK, presencePenalty, frequencyPenalty, seed, ...rest } =
    settings;
  const options = { providerOptions, headers, topK, presencePenalty, frequencyPenalty, seed };
  const own = { ...rest, hostedTools: hostedTools(settings.hostedTools ?? {}, resolved) };
  return adapt(resolved, resolveSettings(own, { api: "ai-sdk" }, SUBJECT), options);
}

function resolveModel(given: LanguageModel): SdkModel {
  if (typeof given === "string") {
    checkModelName(given);
    return resolveModel((globalThis.AI_SDK_DEFAULT_PROVIDER ?? gateway).languageModel(given));
  }
  const { doStream, specificationVersion: version } = Object(given);
  if (typeof doStream !== "function") {
    throw invalidArgument(
      `${SUBJECT} takes a language model of the AI SDK, such as openai("gpt-4.1") from @ai-sdk/openai.`,
    );
  }
  if (!["v2", "v3", "v4"].includes(version)) {
    throw invalidArgument(
      `${SUBJECT} takes models of specification v2, v3 or v4, not ${version}. Use a provider package made for ai 6 or 7.`,
    );
  }
  return given as SdkModel;
}

function checkSettings(settings: AiSdkSettings, model: SdkModel): void {
  // Before version 4 the interface has no field for the effort.
  const effort = model.specificationVersion === "v4" ? [] : ["reasoningEffort"];
  const misplaced = [...IN_PROVIDER_OPTIONS, ...effort].find(
    (name) => Object(settings)[name] !== undefined,
  );
  if (misplaced) {
    throw invalidArgument(
      `${SUBJECT} cannot pass ${misplaced} to this model. Use providerOptions, as its provider package describes.`,
    );
  }
  checkOptions(settings, KNOWN, SUBJECT);
  const { providerOptions = {}, headers = {} } = settings;
  if (!isPlain(providerOptions) || !Object.values(providerOptions).every(isPlain)) {
    throw invalidArgument(
      `${SUBJECT}: providerOptions holds an object for each provider, such as { openai: { … } }.`,
    );
  }
  checkSecrets(headers, `${SUBJECT}: headers`);
  const notNumber = NUMBERS.find((name) => !Number.isFinite(settings[name] ?? 0));
  if (notNumber) throw invalidArgument(`${SUBJECT}: ${notNumber} must be a number.`);
}

function hostedTools(tools: Record<string, object>, model: SdkModel): object[] {
  const isHosted = (tool: unknown) => {
    const { type, execute, isProviderExecuted = true } = Object(tool);
    return /^provider/.test(type) && isProviderExecuted && !execute;
  };
  if (!isPlain(tools) || !Object.values(tools).every(isHosted)) {
    throw invalidArgument(
      `${SUBJECT}: hostedTools takes tools that the provider runs, by name, such as { search: openai.tools.webSearch() }. Your own go to withTools(...aiSdkTools(tools)).`,
    );
  }
  const type = model.specificationVersion === "v2" ? "provider-defined" : "provider";
  return Object.entries(tools).map(([name, tool]) => {
    const { id, args } = Object(tool);
    return { type, id, name, args };
  });
}
