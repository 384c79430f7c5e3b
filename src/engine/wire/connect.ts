import { invalidArgument } from "../../board/check.js";
import { FlockError } from "../../board/errors.js";
import { checkAddress } from "../check-connection.js";
import { secretsInUrl } from "../connection-secrets.js";
import { vendorAt } from "../providers.js";
import { RecentSecrets, type Redactor, secretHeaders } from "../redact.js";
import type { Service } from "../service.js";

/** An SDK client for a service. */
export interface Connection {
  readonly client: object;
  readonly host: string;
  /** Whether the address is another than the vendor's own, so that anything may be behind it. */
  readonly relocated: boolean;
  readonly redactor: Redactor;
}

/** Where the clients for OpenAI, Anthropic, Vertex and Bedrock keep their credentials. */
const CLIENT_SECRETS = ["apiKey", "authToken", "accessToken", "awsSecretKey", "awsSessionToken"];

/** Reads the environment and loads the SDK. It sends nothing. */
export async function connect(service: Service, model: string): Promise<Connection> {
  const { provider } = service;
  const client = service.client ? adopt(service.client) : await createClient(service, model);
  const { baseURL, _options } = client as {
    baseURL?: string;
    _options?: { defaultHeaders?: object };
  };
  const host = baseURL && URL.canParse(baseURL) ? new URL(baseURL).host : "the server";
  const headers = secretHeaders({ ..._options?.defaultHeaders, ...service.headers });
  const secrets = new RecentSecrets([...headers, ...secretsInUrl(baseURL)]);
  return {
    client,
    host,
    relocated: provider.baseURL !== undefined && host !== new URL(provider.baseURL).host,
    // A client with a token provider, as for Entra, changes its key as it goes.
    get redactor() {
      for (const name of CLIENT_SECRETS) secrets.add(Reflect.get(client, name));
      return secrets.redactor;
    },
  };
}

/** Anthropic's client makes spans of its own, which would count each call twice. */
function adopt(client: object): object {
  const { openTelemetry, withOptions } = client as {
    openTelemetry?: unknown;
    withOptions?(options: object): object;
  };
  return openTelemetry && withOptions ? withOptions.call(client, { openTelemetry: false }) : client;
}

async function createClient(service: Service, model: string): Promise<object> {
  const apiKey = findKey(service, model);
  const options = { apiKey, baseURL: findAddress(service, model), fetch: service.fetch };
  if (service.provider.api === "messages") {
    const { Anthropic } = await import("@anthropic-ai/sdk");
    // The host's own token in the environment must not go out beside a tenant's key.
    const authToken = service.isTenant ? null : undefined;
    return new Anthropic({
      ...options,
      authToken,
      defaultHeaders: service.headers,
      openTelemetry: false,
    });
  }
  const OpenAI = await loadOpenAI();
  if (service.name === "openai" && !service.isTenant)
    return new OpenAI({ ...options, defaultHeaders: service.headers });

  // The SDK fills in whatever is left undefined from OpenAI's variables, which are for another account.
  const inherited = (variable("OPENAI_CUSTOM_HEADERS") ?? "").match(/^[^:\n]+(?=:)/gm) ?? [];
  const headers = [
    ...inherited.map((name) => [name.trim(), null] as const),
    ["authorization", apiKey ? `Bearer ${apiKey}` : null] as const,
    ...Object.entries(service.headers ?? {}),
  ];
  return new OpenAI({
    ...options,
    apiKey: apiKey ?? "none",
    adminAPIKey: null,
    organization: null,
    project: null,
    defaultHeaders: Object.fromEntries(headers.map(([name, value]) => [name.toLowerCase(), value])),
  });
}

/** openai 6 drops an error's body unless it has an `error` key, which Gemini's and vLLM's lack. */
async function loadOpenAI() {
  const sdk = await import("openai");
  // The class's name goes into the User-Agent header.
  return class OpenAI extends sdk.OpenAI {
    protected override makeStatusError(
      status: number,
      body: object,
      text: string | undefined,
      headers: Headers,
    ) {
      const wrapped = body && !Object(body).error ? { error: body } : body;
      return super.makeStatusError(status, wrapped, text, headers);
    }
  };
}

function findKey({ apiKey, baseURL, provider }: Service, model: string): string | undefined {
  const vendor = baseURL && vendorAt(baseURL);
  const isAnothers = vendor && vendor.keyVariable !== provider.keyVariable && !vendor.looseKey;
  if (apiKey === undefined && provider.keyVariable && isAnothers) {
    const message = `${model} is at another vendor's address, so ${provider.keyVariable} is not sent. Pass that vendor's key as apiKey.`;
    throw new FlockError("missing_api_key", message, { retryable: false });
  }
  const key = apiKey === undefined ? variable(provider.keyVariable) : apiKey.trim() || undefined;
  const source = apiKey === undefined ? provider.keyVariable : "apiKey";
  if (key && /[^\x20-\x7e]/.test(key)) {
    throw invalidArgument(`${source} holds a line break or another character that no key has.`);
  }
  if (key || provider.keyOptional) return key;
  const fix =
    apiKey === undefined
      ? `Set the environment variable ${source}.`
      : `The apiKey option is empty: fill it in, or leave it out and set ${provider.keyVariable}.`;
  throw new FlockError("missing_api_key", `${model} needs an API key. ${fix}`, {
    retryable: false,
  });
}

function findAddress({ baseURL, provider }: Service, model: string): string {
  const address = baseURL ?? variable(provider.baseURLVariable) ?? provider.baseURL;
  if (address === undefined) {
    throw invalidArgument(
      `${model} needs the address of your resource. Set the environment variable ${provider.baseURLVariable}.`,
    );
  }
  const url = checkAddress(address, provider.baseURLVariable ?? "baseURL");
  return url.pathname === "/" && provider.basePath ? url.origin + provider.basePath : address;
}

function variable(name: string | undefined): string | undefined {
  return (name && process.env[name]?.trim()) || undefined;
}
