import type { OutputMode } from "./engine.js";

/** A wire protocol: OpenAI's Responses or Chat Completions, Anthropic's Messages, or a model of the AI SDK. */
export type Api = "responses" | "chat" | "messages" | "ai-sdk";

/** What sets one vendor's service apart. */
export interface Provider {
  readonly api: Api;
  /** Absent where each customer has an address of their own. */
  readonly baseURL?: string;
  readonly baseURLVariable?: string;
  /** Added to an address that has no path. */
  readonly basePath?: string;
  readonly keyVariable?: string;
  readonly keyOptional?: boolean;
  /**
   * Its key variable is not tied to its name or address, as programs of version 0.1 expect. With a
   * `baseURL`, its name needs no key, and its address may be given another provider's key variable.
   */
  readonly looseKey?: boolean;
  /** Its `gen_ai.provider.name`, where that is not its name here. */
  readonly traceName?: string;
  /** The output modes to try, best first, where not all will do. */
  readonly modes?: readonly OutputMode[];
  /** It shows an enforced schema to the model, and takes one together with tools. */
  readonly nativeSchemas?: boolean;
  readonly strictTools?: boolean;
  /** Its Chat Completions takes `max_completion_tokens` in place of `max_tokens`. */
  readonly completionTokens?: boolean;
  /** The attachments that it does not take. `"address"` is any that is given as a web address. */
  readonly lacks?: readonly ("image" | "pdf" | "address")[];
  /** The type of a PDF's part in Chat Completions, where that is not `file`. */
  readonly pdfPart?: "image_url" | "document_url";
  /** It refuses a user message right after a tool's result. */
  readonly repliesAfterTools?: boolean;
  /** Fields that every request needs. */
  readonly body?: Record<string, unknown>;
}

export const PROVIDERS = {
  openai: {
    api: "responses",
    baseURL: "https://api.openai.com/v1",
    baseURLVariable: "OPENAI_BASE_URL",
    keyVariable: "OPENAI_API_KEY",
    nativeSchemas: true,
    strictTools: true,
    completionTokens: true,
  },
  anthropic: {
    api: "messages",
    baseURL: "https://api.anthropic.com",
    baseURLVariable: "ANTHROPIC_BASE_URL",
    keyVariable: "ANTHROPIC_API_KEY",
    modes: ["strict", "tool", "prompt"],
    nativeSchemas: true,
    strictTools: true,
  },
  azure: {
    api: "responses",
    baseURLVariable: "AZURE_OPENAI_ENDPOINT",
    basePath: "/openai/v1",
    keyVariable: "AZURE_OPENAI_API_KEY",
    traceName: "azure.ai.openai",
    nativeSchemas: true,
    completionTokens: true,
  },
  gemini: {
    api: "chat",
    baseURL: "https://generativelanguage.googleapis.com/v1beta/openai",
    keyVariable: "GEMINI_API_KEY",
    traceName: "gcp.gemini",
    pdfPart: "image_url",
  },
  groq: {
    api: "chat",
    baseURL: "https://api.groq.com/openai/v1",
    keyVariable: "GROQ_API_KEY",
    lacks: ["pdf"],
    completionTokens: true,
  },
  deepseek: {
    api: "chat",
    baseURL: "https://api.deepseek.com",
    keyVariable: "DEEPSEEK_API_KEY",
    modes: ["json", "tool", "prompt"],
    lacks: ["image", "pdf"],
  },
  mistral: {
    api: "chat",
    baseURL: "https://api.mistral.ai/v1",
    keyVariable: "MISTRAL_API_KEY",
    looseKey: true,
    traceName: "mistral_ai",
    pdfPart: "document_url",
    repliesAfterTools: true,
  },
  xai: {
    api: "chat",
    baseURL: "https://api.x.ai/v1",
    keyVariable: "XAI_API_KEY",
    looseKey: true,
    traceName: "x_ai",
    lacks: ["pdf"],
  },
  openrouter: {
    api: "chat",
    baseURL: "https://openrouter.ai/api/v1",
    keyVariable: "OPENROUTER_API_KEY",
    // Without it a request may go to a host that ignores the schema.
    body: { provider: { require_parameters: true } },
  },
  ollama: {
    api: "chat",
    baseURL: "http://localhost:11434/v1",
    baseURLVariable: "OLLAMA_BASE_URL",
    basePath: "/v1",
    keyVariable: "OLLAMA_API_KEY",
    keyOptional: true,
    lacks: ["pdf", "address"],
  },
} as const satisfies Record<string, Provider>;

export function providerNamed(name: string): Provider | undefined {
  return Object.hasOwn(PROVIDERS, name) ? PROVIDERS[name as keyof typeof PROVIDERS] : undefined;
}

/** The hosted service that an address belongs to, if it is one of those above. */
export function vendorAt(address: string): Provider | undefined {
  const { host } = new URL(address);
  return Object.values<Provider>(PROVIDERS).find(
    ({ baseURL, keyOptional }) => baseURL && !keyOptional && new URL(baseURL).host === host,
  );
}
