import type { EngineRequest } from "./engine.js";
import type { Api, Provider } from "./providers.js";

export type KeyFunction = (
  locals: NonNullable<EngineRequest["locals"]>,
) => string | undefined | PromiseLike<string | undefined>;

/** How to reach a provider, where the environment does not say. */
export interface ConnectionOptions {
  /** The address of the API. */
  baseURL?: string;
  /** The key, or a function that gives each run its key, from the locals of its call. */
  apiKey?: string | KeyFunction;
  /** Sent with every request. */
  headers?: Record<string, string>;
  /** Makes the requests, in place of the global `fetch`. */
  fetch?: typeof fetch;
}

/** One account at one provider. The engines that hold the same object share a client and a slow-down. */
export interface Service extends ConnectionOptions {
  readonly name: string;
  readonly provider: Provider;
  readonly apiKey?: string;
  /** The key is a tenant's, so the host's account settings in the environment do not apply. */
  readonly isTenant?: boolean;
  /** Set when the user chose the protocol, which rules out trying another. */
  readonly api?: Api;
  /** An SDK client that the user made. */
  readonly client?: object;
}
