import { checkFunction, invalidArgument } from "../board/check.js";
import { showName } from "../board/errors.js";
import { isPlain } from "../util/copy.js";
import type { ConnectionOptions } from "./service.js";

// These values may hold secrets, so no message here quotes one.

export const CONNECTION = ["baseURL", "apiKey", "headers", "fetch"] as const;

/** A `client` must come from the package `sdk`, which gives it the member `resource`. */
export function checkConnection(
  options: ConnectionOptions & { client?: object },
  { resource, sdk }: { resource: string; sdk: string },
  subject: string,
): void {
  const { client, baseURL, apiKey, headers, fetch } = options;
  if (baseURL !== undefined) checkAddress(baseURL, `${subject}: baseURL`);
  if (fetch !== undefined) checkFunction(fetch, `${subject}: fetch`);
  if (headers !== undefined) checkSecrets(headers, `${subject}: headers`);
  if (apiKey !== undefined && typeof apiKey !== "string" && typeof apiKey !== "function") {
    throw invalidArgument(`${subject}: apiKey must be a string, or a function of the locals.`);
  }
  if (client === undefined) return;
  if (!(resource in Object(client))) {
    throw invalidArgument(`${subject}: client must be a client from the "${sdk}" package.`);
  }
  const ignored = CONNECTION.find((option) => options[option] !== undefined);
  if (ignored) {
    throw invalidArgument(`${subject} was given both client and ${ignored}. Set it on the client.`);
  }
}

export function checkAddress(address: unknown, subject: string): URL {
  const url = typeof address === "string" && URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw invalidArgument(`${subject} must be a URL that starts with http:// or https://.`);
  }
  if (url.username || url.password) {
    throw invalidArgument(`${subject} must not hold a user or password. Send them as a header.`);
  }
  return url;
}

/** Every error and span of a model call names the model, so a key in its place is refused first. */
export function checkModelName(model: string): void {
  if (/^(?:sk-|xai-|gsk_|hf_|AIza)[\w-]{20}|:\/\/[^/]*:[^/]*@/.test(model)) {
    throw invalidArgument("The model's name looks like a key or a login. Pass a key as apiKey.");
  }
}

/** Checks headers or environment variables. */
export function checkSecrets(values: unknown, subject: string): void {
  if (!isPlain(values)) throw invalidArgument(`${subject} must be an object of strings.`);
  for (const [name, value] of Object.entries(values)) {
    if (typeof value !== "string") {
      throw invalidArgument(`${subject}: ${showName(name)} must be a string, not ${typeof value}.`);
    }
  }
}
