import type { Api, Provider } from "./providers.js";

/** How to reach a provider, where the environment does not say. */
export interface ConnectionOptions {
  /** The address of the API. */
  baseURL?: string;
  apiKey?: string;
  /** Sent with every request. */
  headers?: Record<string, string>;
  /** Makes the requests, in place of the global `fetch`. */
  fetch?: typeof fetch;
}

/** One account at one provider. The engines that hold the same object share a client and a slow-down. */
export interface Service extends ConnectionOptions {
  readonly name: string;
  readonly provider: Provider;
  /** Set when the user chose the protocol, which rules out trying another. */
  readonly api?: Api;
  /** An SDK client that the user made. */
  readonly client?: object;
}
