import type { EngineRequest } from "./engine.js";
import type { Api, Provider } from "./providers.js";

export type KeyFunction = (
  locals: NonNullable<EngineRequest["locals"]>,
) => string | undefined | PromiseLike<string | undefined>;

/** How to reach a provider, where the environment does not say. */
export interface ConnectionOptions {
  /**
   * The address of the API. If it is that of another vendor that model ids know, other than Mistral
   * or xAI, `apiKey` must be given too: each vendor gets only its own key.
   */
  baseURL?: string;
  /**
   * The key, or a function that gives each run its key, from the locals of its call. The function
   * may be async, and is called each time the engine runs. A run that joins or batches several
   * calls has empty locals.
   *
   * With a function, the key, organization and project in the environment are never used. The
   * engine keeps a separate client, slow-down and output modes for each of the 500 keys used last.
   * A run that waits for a rate limit still counts towards `maxConcurrency`.
   */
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
