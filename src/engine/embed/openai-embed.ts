import {
  checkCount,
  checkFiniteCount,
  checkName,
  checkOptions,
  ifGiven,
  invalidArgument,
} from "../../board/check.js";
import { type Duration, toPositiveMillis } from "../../board/duration.js";
import { CONNECTION, checkConnection, checkModelName } from "../check-connection.js";
import { PROVIDERS, type Provider, providerNamed, vendorAt } from "../providers.js";
import type { ConnectionOptions, Service } from "../service.js";
import { perTenant, tenantKey } from "../tenant-engine.js";
import type { Embed } from "./embed.js";
import type { EmbedSettings } from "./embedder.js";

/** Options of {@link openaiEmbed}. */
export interface OpenAIEmbedOptions extends ConnectionOptions {
  /** The model's name, without a provider: `"text-embedding-3-small"`. */
  model: string;
  /**
   * Its name in `prices`, errors and traces. Default `"openai"`. A name that model ids know, such as
   * `"ollama"`, also brings that provider's address and key variable.
   */
  provider?: string;
  /** A client from the `openai` package, in place of `baseURL`, `apiKey`, `headers` and `fetch`. */
  client?: { readonly embeddings: object };
  /** Asks for shorter vectors, from a model that can make them. */
  dimensions?: number;
  /** The most texts in one request. Default 2,048, which is OpenAI's limit. */
  batchSize?: number;
  /** How often a request is sent again after a transient failure. Default 4. */
  maxRetries?: number;
  /** How long a response may be silent before it counts as stalled. Default 1 minute. */
  idleTimeout?: Duration;
}

const SUBJECT = "openaiEmbed()";
const SETTINGS = ["dimensions", "batchSize", "maxRetries", "idleTimeout"];
const COMPATIBLE: Provider = { api: "chat", keyOptional: true };

/**
 * An `embed` function for OpenAI, or any server with its embeddings API. The SDK loads at the first
 * call.
 *
 * `OPENAI_API_KEY` goes to another `baseURL` only with `provider: "openai"`. A request holds at
 * most `batchSize` texts and 300 kB. A call that you make outside a run counts in no usage or
 * budget.
 *
 * @example
 * const embed = openaiEmbed({ model: "text-embedding-3-small" });
 */
export function openaiEmbed(options: OpenAIEmbedOptions): Embed {
  checkOptions(options, ["model", "provider", "client", ...CONNECTION, ...SETTINGS], SUBJECT);
  const settings = settingsOf(options);
  const service = serviceOf(options);
  const { apiKey } = options;
  if (typeof apiKey !== "function") return lazyEmbed({ ...service, apiKey }, settings);

  const id = `${service.name}/${settings.model}`;
  const embedFor = perTenant(service, (own) => lazyEmbed(own, settings));
  const embed: Embed = async (texts, call) =>
    embedFor(await tenantKey(apiKey, call?.locals, id))(texts, call);
  embed.account = async (locals) =>
    process.getBuiltinModule("node:crypto").hash("sha256", await tenantKey(apiKey, locals, id));
  return embed;
}

function settingsOf(options: OpenAIEmbedOptions): EmbedSettings {
  checkModelName(checkName(options.model, `${SUBJECT}: model`));
  return {
    model: options.model,
    dimensions: ifGiven(options.dimensions, (n) => checkFiniteCount(n, `${SUBJECT}: dimensions`)),
    batchSize: checkFiniteCount(options.batchSize ?? 2048, `${SUBJECT}: batchSize`),
    maxRetries: checkCount(options.maxRetries ?? 4, `${SUBJECT}: maxRetries`, 0),
    idleTimeout: toPositiveMillis(options.idleTimeout ?? "1m", `${SUBJECT}: idleTimeout`),
  };
}

function serviceOf(options: OpenAIEmbedOptions): Service {
  checkConnection(options, { resource: "embeddings", sdk: "openai" }, SUBJECT);
  const { provider: name = "openai", client, baseURL, headers, fetch } = options;
  const known = providerNamed(checkName(name, `${SUBJECT}: provider`));
  if (known?.api === "messages") throw invalidArgument(`"${name}" has no embeddings API.`);
  if (!known && !baseURL && !client)
    throw invalidArgument(`${SUBJECT} needs a baseURL for the provider "${name}".`);
  const connection = { name, client, baseURL, headers, fetch };
  // Somebody else's server may need no key, and must not get OpenAI's from the environment.
  const isElsewhere = !options.provider && baseURL && vendorAt(baseURL) !== PROVIDERS.openai;
  return isElsewhere
    ? { ...connection, provider: COMPATIBLE, isTenant: true }
    : { ...connection, provider: known ?? COMPATIBLE };
}

function lazyEmbed(service: Service, settings: EmbedSettings): Embed {
  let loaded: Embed | undefined;
  return async (texts, options) => {
    const { createEmbedder } = await import("./embedder.js");
    loaded ??= createEmbedder(service, settings);
    return loaded(texts, options);
  };
}
