import { refuseAiSdkModel } from "../board/ai-sdk-values.js";
import { checkName, checkOneOf, checkOptions, invalidArgument } from "../board/check.js";
import { CONNECTION, checkAddress, checkConnection } from "./check-connection.js";
import type { Engine, ModelSettings } from "./engine.js";
import { modelEngine } from "./model-engine.js";
import { type Api, PROVIDERS, type Provider, providerNamed, vendorAt } from "./providers.js";
import type { ConnectionOptions } from "./service.js";
import { resolveSettings, SETTING_NAMES } from "./settings.js";
import { tenantEngine } from "./tenant-engine.js";

/** Options of {@link openai}. */
export interface OpenAIOptions extends ConnectionOptions, ModelSettings {
  /** The model's name, without a provider: `"gpt-4.1"`. */
  model: string;
  /** Responses or Chat Completions. When it is set, the other is never tried. */
  api?: "responses" | "chat";
  /**
   * A client from the `openai` package, in place of `baseURL`, `apiKey`, `headers` and `fetch`. Its
   * own retries and timeout are not used. With Gemini, a client of openai 6 loses the text of
   * errors, so the flock cannot tell that an output mode was refused.
   */
  client?: { readonly chat: object; readonly responses: object };
}

/** Options of {@link anthropic}. */
export interface AnthropicOptions extends ConnectionOptions, ModelSettings {
  /** The model's name, without a provider: `"claude-sonnet-5-5"`. */
  model: string;
  /**
   * A client from `@anthropic-ai/sdk`, in place of `baseURL`, `apiKey`, `headers` and `fetch`. Its
   * own retries and timeout are not used.
   */
  client?: { readonly messages: object };
}

/** Options of {@link openaiCompatible}. It needs `baseURL`, `client` or a known `provider`. */
export interface OpenAICompatibleOptions extends OpenAIOptions {
  /**
   * Its name in `prices`, errors and traces. Default `"compatible"`. A name that model ids know,
   * such as `"groq"`, also brings that provider's address, key variable and habits. The keys of
   * `"mistral"` and `"xai"` go only to their own address.
   */
  provider?: string;
}

/**
 * An engine for OpenAI. What is left out comes from `OPENAI_API_KEY` and `OPENAI_BASE_URL`.
 *
 * @example
 * const flock = new Flock({ engine: openai({ model: "gpt-4.1", temperature: 0 }) });
 */
export function openai(options: OpenAIOptions): Engine {
  checkOptions(options, [...COMMON, "api"], "openai()");
  return create("openai()", "openai", PROVIDERS.openai, options);
}

/**
 * An engine for Anthropic. What is left out comes from `ANTHROPIC_API_KEY` and `ANTHROPIC_BASE_URL`.
 *
 * @example
 * flock.agent("editor").withEngine(anthropic({ model: "claude-sonnet-5-5" }));
 */
export function anthropic(options: AnthropicOptions): Engine {
  checkOptions(options, COMMON, "anthropic()");
  return create("anthropic()", "anthropic", PROVIDERS.anthropic, options);
}

/**
 * An engine for any server that speaks Chat Completions, such as vLLM or llama.cpp. It sends no
 * key unless you give `apiKey` or a known `provider`.
 *
 * @example
 * const local = openaiCompatible({ baseURL: "http://localhost:8000/v1", model: "qwen3" });
 */
export function openaiCompatible(options: OpenAICompatibleOptions): Engine {
  const subject = "openaiCompatible()";
  checkOptions(options, [...COMMON, "api", "provider"], subject);
  const { provider: name = "compatible", ...rest } = options;
  const known = providerNamed(checkName(name, `${subject}: provider`));
  if (known?.api === "messages") throw invalidArgument(`For "${name}", use anthropic({ model }).`);
  if (!known && !options.baseURL && !options.client) {
    throw invalidArgument(`${subject} needs a baseURL, such as "http://localhost:8000/v1".`);
  }
  const { baseURL } = options;
  if (baseURL !== undefined) checkAddress(baseURL, `${subject}: baseURL`);
  return create(subject, name, baseURL ? providerAt(baseURL, known) : (known ?? COMPATIBLE), rest);
}

const COMPATIBLE: Provider = { api: "chat", keyOptional: true };

function providerAt(baseURL: string, named: Provider | undefined): Provider {
  const vendor = vendorAt(baseURL);
  if (!named) return { ...COMPATIBLE, pdfPart: vendor?.pdfPart };
  if (!named.looseKey) return named;
  const keyVariable = vendor === named ? named.keyVariable : undefined;
  return { ...named, keyOptional: true, keyVariable };
}

const COMMON = ["model", "client", ...CONNECTION, ...SETTING_NAMES];

type Options = Omit<OpenAIOptions, "client"> & { client?: object };

function create(subject: string, name: string, provider: Provider, options: Options): Engine {
  const { model, api, client, baseURL, apiKey, headers, fetch, ...settings } = options;
  refuseAiSdkModel(model);
  checkName(model, `${subject}: model`);
  if (api !== undefined) checkOneOf<Api>(api, ["responses", "chat"], `${subject}: api`);
  const kind =
    provider.api === "messages"
      ? { resource: "messages", sdk: "@anthropic-ai/sdk" }
      : { resource: "chat", sdk: "openai" };
  checkConnection(options, kind, subject);
  const service = { name, provider, api, client, baseURL, headers, fetch };
  const resolved = resolveSettings(settings, provider, subject);
  return typeof apiKey === "function"
    ? tenantEngine(apiKey, service, model, resolved)
    : modelEngine({ ...service, apiKey }, model, resolved);
}
